# Closing prices of Google and Facebook, as levels, prepared as in the paper.
name: goog_fb
ties: first
flips: none
