import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_firmware.tren_tierra.messages import Levels, Missing, Operation, ShortMessage, Status
from testkit.controller_bench import Bench

LOOP = ShortMessage(Operation.LOOP)
TELEGRAM_MS = 56_000 / 600


def centre(total=2, **others):
    return Bench("central-post", {"bands": {"a": {"total": total}, **others}})


def status(post, total=2, alarms=(), temperature=20, has_measured_loop=True):
    return Status(post, total, frozenset(alarms), temperature, has_measured_loop)


def cycle(bench, *replies, after_ms=120):
    """Wait for the next telegram, answer it, and return it."""
    before = len(bench.sent("a_modem_out"))
    while len(bench.history("a_modem_out")) == 0 or len(sent := bench.sent("a_modem_out")) == before:
        bench.at(bench.now + 80)
    at, message = sent[-1]
    for reply in replies:
        bench.hear(at + TELEGRAM_MS + after_ms, reply, "a_modem_in")
    bench.at(at + 1500)
    return message


def looped(total=2):
    bench = centre(total)
    assert [cycle(bench), cycle(bench)] == [LOOP, LOOP]
    return bench


@pytest.mark.proves("TT-30", "TT-31")
def test_the_timing_of_a_loop_and_of_an_interrogation():
    bench = looped()
    cycle(bench, status(1))
    loop_ms = 16_000 + 100 + TELEGRAM_MS + 400
    fct = [0, 16_000, loop_ms, loop_ms + 16_000, 2 * loop_ms, 2 * loop_ms + 16_000, 3 * loop_ms - 400]
    assert [at for at, _ in bench.history("a_fct")] == pytest.approx(fct)
    assert [at for at, _ in bench.sent("a_modem_out")] == pytest.approx([at + 100 for at in fct[1::2]])
    tones = [0, loop_ms - 400, loop_ms, 2 * loop_ms - 400, 2 * loop_ms]
    assert [at for at, _ in bench.history("a_loop_tone")] == pytest.approx(tones)


@pytest.mark.proves("TT-31")
def test_a_scan_is_two_loops_then_each_post_from_1():
    bench = looped(3)
    asked = [cycle(bench, status(post, 3)) for post in (1, 2, 3)] + [cycle(bench), cycle(bench), cycle(bench)]
    posts = [ShortMessage(Operation.INTERROGATE, post) for post in (1, 2, 3)]
    assert asked == [*posts, LOOP, LOOP, posts[0]]


@pytest.mark.proves("TT-30")
@pytest.mark.parametrize("traffic", [{"a_pilot": 1}, {"a_alarm": 1}, {"a_busy": 1}, {"a_pilot": None}])
@pytest.mark.parametrize("at_ms", [15_999, 16_050, 16_150, 16_400])
def test_traffic_aborts_a_cycle_at_once_and_it_is_retried_after_16_s(traffic, at_ms):
    bench = centre().at(at_ms, **traffic)
    assert not any((bench["a_fct"], bench["a_loop_tone"]))
    if at_ms == 16_150:
        assert bench.history("a_modem_out")[-1] == (at_ms, "cancel")
    bench.at(20_000, **dict.fromkeys(traffic, 0))
    assert [cycle(bench), cycle(bench)] == [LOOP, LOOP]
    assert next(at for at, _ in bench.sent("a_modem_out") if at > at_ms) == 20_500 + 16_100


def test_a_drop_in_the_pilot_at_a_handover_does_not_free_the_channel():
    bench = centre().at(1000, a_pilot=1).at(2000, a_pilot=0).at(2490, a_pilot=1).at(4000)
    assert bench.history("a_fct") == [(0, True), (1000, False)]


@pytest.mark.proves("TT-32")
def test_a_second_failure_raises_alarm_10_and_an_answer_clears_it():
    bench = looped()
    assert (cycle(bench).post, str(bench["a_table"])) == (1, "none")
    assert (cycle(bench).post, str(bench["a_table"])) == (1, "1:no-answer")
    assert [cycle(bench, status(2)).post, cycle(bench), cycle(bench)] == [2, LOOP, LOOP]
    assert (cycle(bench, status(1)).post, str(bench["a_table"])) == (1, "none")


@pytest.mark.proves("TT-32")
@pytest.mark.parametrize(("reply", "after_ms", "next_post"), [(1, 999, 2), (1, 1001, 1), (2, 120, 1)])
def test_a_reply_counts_only_within_1_s_and_from_the_post_asked(reply, after_ms, next_post):
    bench = looped()
    cycle(bench, status(reply, alarms=[Alarm.DOOR]), after_ms=after_ms)
    assert bool(bench["a_table"]) == (next_post == 2)
    assert cycle(bench).post == next_post


@pytest.mark.proves("TT-30", "TT-32")
def test_a_reply_lost_to_traffic_is_no_failure():
    bench = looped()
    for _ in range(3):
        while bench["a_fct"]:
            bench.at(bench.now + 50)
        bench.at(bench.now + 400, a_pilot=1).at(bench.now + 2000, a_pilot=0).at(bench.now + 1000)
    assert [message.post for _, message in bench.sent("a_modem_out")] == [0, 0, 1, 1, 1]
    assert not bench["a_table"]


def test_an_aborted_interrogation_goes_before_a_loop_that_would_erase_the_posts_memory():
    bench = looped().at(49_500, a_pilot=1).at(50_000, a_pilot=0)
    bench.hear(52_000, ShortMessage(Operation.TEST_REQUEST, 2), "a_modem_in")
    assert [cycle(bench, status(1)), cycle(bench), cycle(bench).post] == [
        ShortMessage(Operation.INTERROGATE, 1),
        LOOP,
        2,
    ]


@pytest.mark.proves("TT-20", "TT-33")
@pytest.mark.parametrize(
    ("reply", "table"),
    [
        (status(1, total=3), "1:configuration"),
        (status(1, total=0), "1:configuration"),
        (status(1, temperature=55), "none"),
        (status(1, temperature=56), "1:temperature"),
        (status(1, temperature=-11), "1:temperature"),
        (status(1, temperature=Missing.UNKNOWN), "1:temperature"),
        (status(1, temperature=Missing.NOT_FITTED), "none"),
    ],
)
def test_the_centre_judges_the_total_and_the_temperature(reply, table):
    bench = looped()
    cycle(bench, reply)
    assert str(bench["a_table"]) == table


def test_neither_silence_nor_a_restart_clears_what_was_measured():
    bench = looped(1)
    cycle(bench, status(1, 1, [Alarm.RECEIVE_PAIR, Alarm.DOOR]))
    for _ in range(4):
        cycle(bench)
    assert str(bench["a_table"]) == "1:receive-pair 1:door 1:no-answer"
    for reply in ([], [], [status(1, 1, has_measured_loop=False)]):
        cycle(bench, *reply)
    assert str(bench["a_table"]) == "1:receive-pair"


@pytest.mark.proves("TT-26")
def test_a_test_request_is_acknowledged_and_earns_one_extra_loop():
    bench = looped()
    cycle(bench, status(1))
    bench.hear(bench.now + 100, ShortMessage(Operation.TEST_REQUEST, 9), "a_modem_in")
    bench.hear(bench.now + 100, ShortMessage(Operation.TEST_REQUEST, 1), "a_modem_in")
    assert bench.sent("a_modem_out")[3:] == [(pytest.approx(bench.now), ShortMessage(Operation.TEST_ACK, 1))]
    assert [cycle(bench), cycle(bench)] == [LOOP, ShortMessage(Operation.INTERROGATE, 2)]


@pytest.mark.proves("TT-34")
def test_the_operator_asks_for_detail_and_sees_which_bands_have_alarms():
    bench = centre(b={"total": 5})
    assert bench.type("console", "detail a 2") == ["a: post 2 will be asked in the next free cycle"]
    replies = status(2, alarms=[Alarm.MAINS]), Levels(2, -1, Missing.NOT_FITTED, Missing.NOT_FITTED, 2)
    assert [cycle(bench, *replies), cycle(bench)] == [ShortMessage(Operation.DETAIL, 2), LOOP]
    assert "transmit pair -1 dB, receive pair not fitted" in bench.history("console")[-1][1]
    assert bench.type("console", "bands") == ["a: 1 of 2 posts in alarm", "b: 0 of 5 posts in alarm"]
    assert bench.type("console", "alarms a") == ["post 1: not heard yet", "post 2: alarm 8 (mains failure)"]
    assert (bench["a_lamp"], bench["b_lamp"]) == (True, False)


@pytest.mark.parametrize(
    ("line", "answer"),
    [
        ("detail x 1", "unknown band 'x'"),
        ("detail a 3", "posts 1 to 2"),
        ("detail a -1", "found the post '-1'; allowed: a whole number from 1 to 63"),
        ("?", "unknown command '?' (there are bands, alarms, detail, calls"),
    ],
)
def test_a_wrong_command_is_explained(line, answer):
    assert answer in centre().type("console", line)[0]


def test_the_maintenance_service_is_told_whether_a_command_was_obeyed_whatever_the_band_is_called():
    bench = Bench("central-post", {"bands": {"errors": {"total": 1}}})
    lines = ("bands", "general errors", "answer errors")
    assert [bench.type("commands", line) for line in lines] == [
        ["bands: done: errors: 0 of 1 posts in alarm"],
        ["general errors: done: done"],
        ["answer errors: refused: end this call first"],
    ]


def test_an_alarm_names_its_band_among_its_facts_even_if_there_is_only_one():
    bench = looped()
    cycle(bench, status(1, alarms=[Alarm.DOOR]))
    (text,) = bench.logged("alarm")
    assert (text, text.subject) == ("post 1: alarm 9 (door open) raised", "post 1: alarm 9")
    assert text.arguments == {"band": "a", "post": 1, "alarm": Alarm.DOOR, "label": "alarm 9"}


def test_the_same_alarm_of_the_same_post_on_two_bands_is_two_alarms():
    bench = centre(total=1, b={"total": 1}).at(70_000)
    assert [text.subject for text in bench.logged("alarm")] == ["a, post 1: alarm 10", "b, post 1: alarm 10"]
    assert [cycle(bench), cycle(bench), cycle(bench, status(1, total=1)).post] == [LOOP, LOOP, 1]
    assert [text.subject for text in bench.logged("alarm-cleared")] == ["a, post 1: alarm 10"]


@pytest.mark.proves("TT-30")
@given(
    st.lists(
        st.tuples(
            st.sampled_from([50, 300, 900, 15_900, 16_150, 16_700]),
            st.sampled_from(
                [
                    status(1),
                    status(2),
                    ShortMessage(Operation.TEST_REQUEST, 1),
                    True,
                    False,
                    False,
                    "detail a 1",
                ]
            ),
        ),
        max_size=25,
    )
)
def test_whatever_happens_every_cycle_follows_16_s_of_fct(steps):
    bench = centre().at(17_000)
    for wait_ms, step in steps:
        if isinstance(step, bool | str):
            bench.at(bench.now + wait_ms, **{"a_pilot" if isinstance(step, bool) else "console": step})
        else:
            bench.hear(bench.now + wait_ms, step, "a_modem_in")
    for at, message in bench.sent("a_modem_out"):
        if message.operation is not Operation.TEST_ACK:
            (rose, _), (fell, fct) = [change for change in bench.history("a_fct") if change[0] <= at][-2:]
            assert (fct, at - fell) == (False, pytest.approx(100))
            assert fell - rose > 15_999.999
