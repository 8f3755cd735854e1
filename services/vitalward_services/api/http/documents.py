"""Reports, which are opened by themselves."""

from fastapi.responses import HTMLResponse


def printable_page(html: str) -> HTMLResponse:
    headers = {"content-security-policy": "default-src 'none'; style-src 'unsafe-inline'", "cache-control": "no-store"}
    return HTMLResponse(html, 200, headers)
