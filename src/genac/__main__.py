from genac.cli import run

run()
