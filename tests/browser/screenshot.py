"""`python -m tests.browser.screenshot` takes the README's picture, from `truespan demo`."""

import subprocess
import time
from pathlib import Path

from tests.browser.chromium import chromium
from tests.support.universe import TRUESPAN
from truespan.console.site import DATA_PATH

PICTURE = Path(__file__).parents[2] / "docs/images/console.png"
_PAUSE_S = 15


def main() -> None:
    command = [*TRUESPAN, "demo", f"--pause={_PAUSE_S}"]
    with (
        chromium() as browser,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo,
    ):
        address = next(line for line in demo.stdout if "http://" in line).split()[-1]
        browser.get(address + DATA_PATH[1:])
        servers = browser.execute_script("return JSON.parse(document.body.firstChild.innerText)")
        next(line for line in demo.stdout if "the primary time server" in line)
        successor = next(line for line in demo.stdout if "taken over" in line).split()[0]
        [http] = [s["http"] for s in servers["status"]["servers"] if s["name"] == successor]
        time.sleep(_PAUSE_S - 4)
        browser.get(f"http://{http}/")
        time.sleep(1)
        browser.find_element("tag name", "body").screenshot(str(PICTURE))
        print(demo.stdout.read())


if __name__ == "__main__":
    main()
