"""A user at a browser."""

from uuid import uuid4

from playwright.sync_api import expect

from tests.needs import PROJECT

PATIENCE_MS = 60_000  # only ends a hung test
PASSWORD = "correct horse battery"
WIDE, NARROW = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
PLAIN_HOST = "ward.test"  # loopback too, but not a secure context to the browser
AXE = PROJECT / "node_modules" / "axe-core" / "axe.min.js"

_COUNT_TONES = """
    window.tones = [];
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (when) { tones.push(this.frequency.value); start.call(this, when); };
"""


class Tab:
    """A page of ours at `url`. Its script errors, broken policies and calls to other sites gather in `faults`."""

    def __init__(self, context, url):
        self.url = url
        self.page = page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        self.faults, self.requests = [], []
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("console", self._note_violation)
        page.on("request", self._note_request)

    def _note_violation(self, message):
        if "Content Security Policy" in message.text:
            self.faults.append(message.text)

    def _note_request(self, request):
        self.requests.append(request.url)
        if not request.url.removeprefix("blob:").startswith(self.url):
            self.faults.append(f"it asked for {request.url}")

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def check_layout(self):
        """Wide and narrow, axe finds nothing serious, and nothing runs off the side."""
        if not self.page.evaluate("'axe' in window"):
            self.page.evaluate(AXE.read_text())
        for size in (NARROW, WIDE):
            self.page.set_viewport_size(size)
            violations = self.page.evaluate("axe.run({iframes: false, resultTypes: ['violations']})")["violations"]
            serious = [v for v in violations if v["impact"] in ("serious", "critical")]
            assert [(v["id"], [node["html"] for node in v["nodes"]]) for v in serious] == [], self.page.url
            assert self.page.evaluate("document.documentElement.scrollWidth") <= size["width"], self.page.url


class Visit(Tab):
    def __init__(self, browser, stack, *, role, team_id, name, beside=None, **options):
        """With `beside`, this is a second tab in that visit's browser."""
        options = {"viewport": WIDE, "timezone_id": "UTC"} | options
        context = beside.page.context if beside else browser.new_context(**options)
        super().__init__(context, stack.connection["api_url"])
        self.stack, self.login = stack, uuid4().hex
        self.user = stack.post("/v1/users", name=name, role=role, team_id=team_id, login=self.login, password=PASSWORD)
        self.page.add_init_script(_COUNT_TONES)
        self.status, self.dialog = self.page.locator(".status"), self.page.get_by_role("dialog")

    def follow_link(self):
        self.token = self.stack.post(f"/v1/users/{self.user['id']}/tokens")
        self.page.goto(f"{self.url}/#token={self.token['token']}")
        expect(self.page.get_by_role("heading", name="Ward", exact=True)).to_be_visible()

    def sign_in(self, password=PASSWORD):
        self.page.get_by_label("Login").fill(self.login)
        self.page.get_by_label("Password").fill(password)
        self.page.keyboard.press("Enter")

    def open(self, path):
        """Go to a page, and wait until it and its lists have loaded."""
        self.page.evaluate(
            """path => location.hash === path || new Promise(done => {
                addEventListener("hashchange", done, {once: true});
                location.hash = path;
            }).then(() => true)""",
            f"#/{path}",
        )
        expect(self.page.get_by_text("Loading…")).to_have_count(0)

    def answer(self, submit, **values):
        """Fill in the open dialog by the names of its fields, and send it."""
        for name, value in values.items():
            control = self.dialog.locator(f"[name={name}]")
            is_select = control.evaluate("control => control.localName") == "select"
            control.select_option(value) if is_select else control.fill(value)
        self.dialog.get_by_role("button", name=submit, exact=True).click()

    def downloaded(self, action):
        with self.page.expect_download() as download:
            action()
        return download.value.path()

    def tile(self, name):
        return self.page.locator(".tile", has=self.page.get_by_role("heading", name=name, exact=True))

    def tones(self):
        return self.page.evaluate("tones")
