# Crime rate and house value in 506 census tracts, prepared as in the paper.
name: boston
ties: first
flips: [crim]
