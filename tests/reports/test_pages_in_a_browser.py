"""Pages as headless Chromium shows them, from local files."""

import re
import shutil

import numpy as np
import pytest

import cgst
from waves import wave, wave_error

BROWSER, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(not (BROWSER and DRIVER), reason="Chromium is not installed")
webdriver = pytest.importorskip("selenium.webdriver")
Keys = webdriver.Keys
MARKUP = '</script><script>document.title="ran"</script><img src=x> & {{7*7}} $x^$ <!--'


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    for flag in ("headless=new", "no-sandbox", "disable-dev-shm-usage", "disable-component-update"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield driver


@pytest.fixture(scope="module")
def wave_page(tmp_path_factory):
    page = tmp_path_factory.mktemp("page") / "wave.html"
    return cgst.open(wave()).report(page, a=1, tau=0.5, t=0, x="5:15:21")


def show(browser, page, width=1200):
    size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get(page.as_uri())
    assert browser.get_log("browser") == []
    return lambda selector: browser.find_element("css selector", selector)


def drawn_values(browser, kind):
    """A curve read off against the labels of its axis, as a reader would."""
    ticks, outline = browser.execute_script(
        """const svg = document.querySelector(".panel svg");
        const labels = [...svg.querySelectorAll("text[text-anchor=end]")];
        return [labels.map((t) => [+t.previousSibling.getAttribute("y1"), +t.textContent]),
                svg.querySelector("path." + arguments[0]).getAttribute("d")];""",
        kind,
    )
    heights = [float(y) for y in re.findall(r" ([\d.]+)", outline)]
    return np.polyval(np.polyfit(*np.transpose(ticks), 1), heights)


def test_the_profile_parts_from_the_volume_average_as_tau_grows(browser, wave_page):
    find, line = show(browser, wave_page), 1 + np.linspace(5, 15, 21)
    assert find("output[name=tau]").text == "tau = 0.5"
    for key, tau in ((Keys.ARROW_RIGHT, 0.7), (Keys.END, 1.5), (Keys.HOME, 0)):
        find("input[name=tau]").send_keys(key)
        assert find("output[name=tau]").text == f"tau = {tau}"
        assert float(find("td.e").text) == pytest.approx(wave_error(tau), rel=1e-3)
        expected = line * np.sinc(tau / np.pi)
        np.testing.assert_allclose(drawn_values(browser, "average"), expected, atol=0.01)
        np.testing.assert_allclose(drawn_values(browser, "volume"), line, atol=0.01)
    assert browser.get_log("browser") == []


def test_the_slider_for_a_widens_the_box(browser, tmp_path):
    page = cgst.open(wave()).report(tmp_path / "r.html", a=[1, 4], tau=0.5, t=0, x="1:19:19")
    find = show(browser, page)
    assert drawn_values(browser, "volume")[0] == pytest.approx(2, abs=0.01)
    assert find(".reservation").text == ""
    find("input[name=a]").send_keys(Keys.END)
    # What is left of 1 ± 4 is [0, 5], where 1 + x has the mean 3.5.
    assert find("output[name=a]").text == "a = 4"
    assert drawn_values(browser, "volume")[0] == pytest.approx(3.5, abs=0.01)
    assert "coverage as low as 0.625" in find(".reservation").text


def test_the_page_fits_a_phone(browser, wave_page):
    find = show(browser, wave_page, width=360)
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360
    assert 300 < find(".panel svg").size["width"] <= 360
    assert browser.execute_script("return [...document.images].every((i) => i.naturalWidth)")


def test_a_users_text_stays_text(browser, tmp_path):
    name = "<b>NO3</b></script>"
    scenario = {
        "title": MARKUP,
        "units": {"length": "<i>m", "time": "</script>"},
        "lattice": {"x": [0.0, 1.0], "spacing": 0.1},
        "time": {"end": 1.0},
        "transport": {"diffusion": 0.01},
        "species": {name: {"initial": 1.0}},
    }
    with cgst.open(cgst.simulate(scenario, tmp_path / "run.h5")) as run:
        find = show(browser, run.report(tmp_path / "r.html", t=0.5))
    assert browser.title == find("h1").text == MARKUP
    assert find(".panel h3").text == name and name in find("#errors table").text
    assert find("output[name=tau]").text.endswith("</script>")
    assert len(browser.find_elements("tag name", "script")) == 2


def test_the_index_of_a_reproduction_has_working_sliders(browser, command, tmp_path):
    assert command("reproduce", "table-2", "-o", "paper").returncode == 0
    page = (tmp_path / "paper" / "index.html").rename(tmp_path / "alone.html")
    find = show(browser, page, width=360)
    assert find("#table-2 .agrees").text == "all 12 values agree"
    assert (
        browser.execute_script("return [...document.images].map((i) => i.naturalWidth > 0)")
        == [True] * 2
    )
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360
    assert float(find("td.e").text) == pytest.approx(2.44e-9, rel=0.01)
    find("input[name=tau]").send_keys(Keys.HOME)
    assert float(find("td.e").text) < 1e-15
