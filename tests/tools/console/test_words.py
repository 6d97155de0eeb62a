"""Everything that the console says has its Spanish."""

import re
import tomllib
from pathlib import Path

import lineside_tools
from lineside_boards.events.known import every_event
from lineside_boards.recorder.tap import Mode
from lineside_firmware.gsmr.cab.radio import State as CabState
from lineside_firmware.runtime import Priority
from lineside_firmware.train_detection.interlocking import State
from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_firmware.tren_tierra.centre.settings import ChannelUse
from lineside_firmware.tren_tierra.mobile.settings import Status
from lineside_firmware.tren_tierra.path_selector import Path as Way
from lineside_hal.ports import EventText
from lineside_hal.spec import Kind
from lineside_tools.console.source import OWN_ALARMS
from lineside_tools.console.views import all_views
from lineside_tools.console.words import words_for
from lineside_tools.systems.autopilot import view as autopilot

FOLDER = Path(lineside_tools.__file__).parent
SPANISH = words_for("es")


def test_every_phrase_and_state_is_translated_with_the_same_blanks():
    patterns = ("console/**/*.html", "console/**/*.py", "systems/*/view.*")
    texts = [path.read_text() for pattern in patterns for path in FOLDER.glob(pattern)]
    found = (re.findall(r"""(?:\b_|words\(\)|\bwords|\bself)\(\s*(["'])(.+?)\1""", text) for text in texts)
    said = {phrase for each in found for _, phrase in each}
    assert {"Acknowledge", "Removed", "Centre"} <= said
    said |= {view.title for view in all_views().values()} | {alarm.label for alarm in Alarm}
    said |= {each.value for kind in (Kind, Way, ChannelUse, Status, State, CabState, Mode) for each in kind}
    said |= {label for contacts in autopilot._CHAINS.values() for label in contacts}
    assert sorted(said - SPANISH.phrases.keys() - {Mode.STOPPED}) == []
    for english, spanish in SPANISH.phrases.items():
        assert set(re.findall("{.*?}", english)) == set(re.findall("{.*?}", spanish))


def test_every_alarm_has_a_name_in_both_languages():
    alarms = [each for each in (*every_event().values(), *OWN_ALARMS) if each.is_alarm]
    assert len(alarms) > 70
    assert [each.name for each in alarms if each.title.es in ("", each.title.en)] == []
    assert {f"{each} priority" for each in Priority} <= SPANISH.phrases.keys()
    at_a_post = EventText("", "north, post 12", {"band": "north", "post": 12, "alarm": Alarm.NO_ANSWER.value})
    assert SPANISH.headline("alarm", at_a_post) == "north, Puesto 12: alarma 10 (no responde)"
    on_the_only_band = EventText("", "post 12: alarm 10", at_a_post.arguments)
    assert SPANISH.headline("alarm", on_the_only_band) == "Puesto 12: alarma 10 (no responde)"
    assert (
        SPANISH.headline("site-alarm", EventText("", "main-e1")) == "Avería en el emplazamiento: E1 principal"
    )
    assert SPANISH.headline("site-alarm", EventText("", "battery-low")) == "Batería baja"
    assert SPANISH.headline("from-a-newer-release", "") == "from-a-newer-release"


def test_no_system_gives_a_phrase_another_meaning():
    meanings = {}
    for path in FOLDER.rglob("phrases.toml"):
        for english, spanish in tomllib.loads(path.read_text())["es"].items():
            assert meanings.setdefault(english, spanish) == spanish


def test_the_language_is_the_browsers_until_one_is_chosen(simulated):
    page = simulated()
    assert "Sin alarmas" in page.client.get("/alarms", headers={"Accept-Language": "es-ES,en;q=0.5"}).text
    assert "No alarms" in page.get("/alarms", lang="fr")
    page.get("/alarms", lang="es")
    assert '<html lang="es">' in page.get("/boards")
