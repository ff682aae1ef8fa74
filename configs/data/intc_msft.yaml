# Daily log returns of Intel and Microsoft, 1996-2000, prepared as in the paper.
name: intc_msft
ties: first
flips: none
