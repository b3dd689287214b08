import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import confload

MARKUP = "</script><script>window.injected = 1</script><img src=x onerror='window.injected = 1'>"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs Chromium on the PATH")
def test_the_page_works_offline_and_users_text_stays_text(tables):
    links, nodes = tables
    links = links.assign(name=MARKUP, road_class=links["road_class"].replace("local", MARKUP))
    links.loc[0, "name"] = "=SUM(A1)"
    confload.estimate(links, "out", nodes=nodes, by="road_class", steps=3, progress=False)
    table = pd.read_csv("out/intervals.csv", index_col="link_id")
    assert table["name"].iloc[0] == "'=SUM(A1)"

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)
        page = browser.new_context(
            offline=True, viewport={"width": 1200, "height": 1400}
        ).new_page()
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(Path("out/report.html").resolve().as_uri())
        canvas = page.locator("#map")

        def pixels():
            return canvas.evaluate("canvas => canvas.toDataURL()")

        load = pixels()
        page.click("#uncertainty")
        assert pixels() != load
        expect(page.locator("#legend")).to_contain_text("Upper ÷ lower")

        x, y = page.evaluate(
            "() => { let p; segments(50, (a, b, c, d) => p = [(a + c) / 2, (b + d) / 2]);return p }"
        )
        canvas.hover(position={"x": x, "y": y})
        tip = page.locator("#tip").inner_text()
        assert MARKUP in tip
        row = table.loc[int(tip.split("Link ")[1].split(":")[0])]
        shown = tip.split("Interval ")[1].split("\n")[0].replace(",", "").split(" to ")
        assert [float(bound) for bound in shown] == pytest.approx(
            [row["lower"], row["upper"]], rel=0.01
        )

        page.click("#in")
        expect(canvas).to_have_attribute("data-zoom", "2.00")
        assert MARKUP.lower() in page.locator("table").nth(1).inner_text()
        assert page.evaluate("window.injected") is None
        assert not errors
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
