"""The real Superset, from its own environment, on loopback."""

import contextlib
import http.cookiejar
import json
import os
import socket
import subprocess
import urllib.error
import urllib.request

from support import ROOT, need

TOOLS = ROOT / ".venv" / "superset" / "bin"


class Superset:
    def __init__(self, port):
        self.address, self._headers = f"http://127.0.0.1:{port}", {"Content-Type": "application/json"}
        cookies = urllib.request.HTTPCookieProcessor(http.cookiejar.CookieJar())
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), cookies)

    def ask(self, path, body=None):
        request = urllib.request.Request(
            f"{self.address}/api/v1/{path}", body and json.dumps(body).encode(), self._headers
        )
        try:
            with self._opener.open(request, timeout=120) as reply:
                return json.load(reply)
        except urllib.error.HTTPError as error:
            return {"status": error.code, "text": error.read().decode()}

    def log_in(self):
        token = self.ask("security/login", {"username": "admin", "password": "admin", "provider": "db"})["access_token"]
        self._headers["Authorization"] = f"Bearer {token}"


@contextlib.contextmanager
def superset(folder):
    need((TOOLS / "superset").exists(), "Superset")
    settings = {"SECRET_KEY": os.urandom(32).hex(), "SQLALCHEMY_DATABASE_URI": f"sqlite:///{folder}/superset.db"}
    settings |= {"WTF_CSRF_ENABLED": False, "TALISMAN_ENABLED": False, "RATELIMIT_ENABLED": False}
    (folder / "config.py").write_text("".join(f"{name} = {value!r}\n" for name, value in settings.items()))
    paths = {"SUPERSET_CONFIG_PATH": f"{folder}/config.py", "SUPERSET_HOME": str(folder), "SCARF_ANALYTICS": "false"}
    with (folder / "log").open("a") as log, socket.create_server(("127.0.0.1", 0)) as listening:
        options = {"env": os.environ | paths, "cwd": folder, "stdout": log, "stderr": log}
        admin = "--username admin --password admin --firstname Test --lastname Admin --email admin@example.org"
        for command in ("db upgrade", f"fab create-admin {admin}", "init"):
            subprocess.run([TOOLS / "superset", *command.split()], check=True, **options)
        command = [
            TOOLS / "gunicorn",
            "-b",
            f"fd://{listening.fileno()}",
            "--threads",
            "4",
            "-t",
            "300",
            "superset.app:create_app()",
        ]
        with subprocess.Popen(command, pass_fds=[listening.fileno()], **options) as process:
            try:
                client = Superset(listening.getsockname()[1])
                client.log_in()
                yield client
            finally:
                process.terminate()
