from vitalward_gateway.cli import app

app(prog_name="vitalward-gateway")
