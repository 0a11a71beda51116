from jaxcredit.cli.main import run

run()
