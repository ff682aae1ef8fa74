# A tree of learned generators.
name: hac
