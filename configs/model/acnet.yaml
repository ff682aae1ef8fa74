# The baseline of Ling, Fang and Kolter (2020).
name: acnet
