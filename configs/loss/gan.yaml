# Adversarial training. Its settings are under protocol.gan.
name: gan
