"""One JSON object a line, from our code and from the libraries. Logs carry ids, never names or secrets."""

import logging

import structlog
from structlog.typing import Processor


def configure_logs() -> None:
    shared: list[Processor] = [structlog.stdlib.add_log_level, structlog.processors.TimeStamper(fmt="iso")]
    structlog.configure(
        processors=[*shared, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=shared,
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                structlog.processors.format_exc_info,
                structlog.processors.JSONRenderer(default=str),
            ],
        )
    )
    # Libraries say only what is wrong: at INFO, httpx would log webhook URLs and Celery every task.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("vitalward_services").setLevel(logging.INFO)
