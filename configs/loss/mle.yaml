# Maximum likelihood. Its settings are under protocol.mle.
name: mle
