from vitalward_services.cli import app

app(prog_name="vitalward")
