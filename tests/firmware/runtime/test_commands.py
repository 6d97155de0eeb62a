from enum import Enum
from typing import Annotated, Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field

from lineside_firmware.blocks import CommandHandler
from lineside_firmware.runtime import (
    Digits,
    Number,
    OneOf,
    Part,
    Phrase,
    RefusedError,
    Text,
    WholeNumber,
    Word,
    command,
    read_command,
)
from lineside_firmware.runtime.commands import commands_of


class Lie(Enum):
    NORMAL = 0
    FULL_REVERSE = 1


class Yard(Part):
    def __init__(self):
        self.tracks, self.is_locked, self.done = {"up": 1, "down": 2}, False, []

    def _require_unlocked(self):
        if self.is_locked:
            raise RefusedError("the yard is locked")

    @command("limit", button="Limit", requires=_require_unlocked)
    def _limit(
        self,
        track: Annotated[int, OneOf(lambda self: self.tracks)],
        from_m: Annotated[float, Number(0, 900)],
        speed: Annotated[int, WholeNumber(15, 120, shown="KMH")] = 30,
    ) -> str:
        """Set a limit."""
        return self._do(track, from_m, speed)

    @command("throw")
    def _throw(self, now: int, lie: Lie, how: Literal["now", "later"] | None = None) -> str:
        return self._do(now, lie, how)

    @command("text")
    def _text(self, train: Annotated[str, Digits(6, 6)], words: Annotated[str, Text()]) -> str:
        return self._do(train, words) + "\nit is sent"

    @command("show", only_reads=True)
    def _show(self, name: str, count: int = 1, scale: float = 1) -> str:
        return self._do(name, count, scale) + "\nand more"

    def _do(self, *values):
        self.done.append(values)
        return "ok"


USAGES = [
    "limit TRACK FROM_M [KMH]",
    "throw normal|full-reverse [now|later]",
    "text TRAIN WORDS",
    "show NAME [COUNT] [SCALE]",
]


@pytest.fixture(autouse=True)
def parameters_read_afresh():
    """Or `make mutate` would test what the unchanged code had read."""
    for each in commands_of(Yard):
        vars(each).pop("parameters", None)


def obey(yard, line):
    return read_command(line, yard).obey(77)


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("limit down 12.5 15", (2, 12.5, 15)),
        ("  LIMIT  Up  9e2 ", (1, 900, 30)),
        ("limit up 0 120", (1, 0, 120)),
        ("throw Full-Reverse", (77, Lie.FULL_REVERSE, None)),
        ("throw normal later", (77, Lie.NORMAL, "later")),
        ("text 004512 Wait  at S2 ", ("004512", "Wait  at S2")),
        ("show Siding -3 -.5", ("siding", -3, -0.5)),
    ],
)
def test_a_command_gets_typed_arguments(line, values):
    assert obey(yard := Yard(), line).startswith("ok")
    assert yard.done == [values]


@pytest.mark.parametrize(
    ("line", "refusal"),
    [
        ("", "unknown command '' (there are limit, throw, text, show)"),
        ("limt up", "unknown command 'limt'; did you mean 'limit'? (there are limit, throw, text, show)"),
        ("limit up", "give it as: limit TRACK FROM_M [KMH]"),
        ("limit up 1 20 3", "give it as: limit TRACK FROM_M [KMH]"),
        ("limit upp 1", "unknown track 'upp'; did you mean 'up'? (there are up, down)"),
        (
            "limit up 1,200",
            "found the from m '1,200'; allowed: a number from 0 to 900, with a point for decimals",
        ),
        (
            "limit up 900.1",
            "found the from m '900.1'; allowed: a number from 0 to 900, with a point for decimals",
        ),
        ("limit up 1 14", "found the speed '14'; allowed: a whole number from 15 to 120"),
        ("limit up 1 ٢٠", "found the speed '٢٠'; allowed: a whole number from 15 to 120"),
        ("show a 1 nan", "found the scale 'nan'; allowed: a number, with a point for decimals"),
        ("show a 1 1e999", "found the scale '1e999'; allowed: a number, with a point for decimals"),
        ("show a 1.0", "found the count '1.0'; allowed: a whole number"),
        ("text 4512 hello", "found the train '4512'; allowed: 6 digits"),
        ("text 004512", "give it as: text TRAIN WORDS"),
    ],
)
def test_a_refusal_says_what_is_allowed_and_nothing_is_done(line, refusal):
    with pytest.raises(RefusedError) as refused:
        obey(yard := Yard(), line)
    assert (str(refused.value), yard.done) == (refusal, [])


WORDS = st.sampled_from(["limit", "throw", "text", "show", "up", "normal", "20", "004512", "1e3", "9" * 5000])


@given(st.lists(WORDS | st.text(max_size=5), max_size=5).map(" ".join))
def test_any_line_is_either_obeyed_once_or_refused(line):
    yard = Yard()
    try:
        obey(yard, line)
    except RefusedError as error:
        outcome = (len(yard.done), len(str(error)) < 1000)
    else:
        outcome = (len(yard.done) - 1, True)
    assert outcome == (0, True)


def test_help_and_the_declarations_give_the_usage():
    assert obey(Yard(), "HELP").splitlines() == [each.usage for each in commands_of(Yard)] == USAGES
    limit, throw, *_ = commands_of(Yard)
    assert (limit.meaning, limit.button.en, throw.button) == ("Set a limit.", "Limit", None)


def test_what_a_command_declares_is_kept(mocker):
    requires = mocker.Mock()

    class Shed(Part):
        @command("open", button="Open", requires=requires)
        def _open(self, door: Annotated[int, "not a mark"], side: Annotated[str, OneOf(["Left"])]) -> str:
            return f"{door!r} {side}"

        @command("say", button=Phrase("Say", "Decir"), only_reads=True)
        def _say(self, words: Annotated[str, Text()]) -> str:
            return words

    opening, saying = commands_of(Shed)
    assert (opening.button, opening.only_reads, opening.meaning) == (Phrase("Open"), False, "")
    assert (saying.button, saying.only_reads) == (Phrase("Say", "Decir"), True)
    shed = Shed()
    assert (obey(shed, "open 2 left"), obey(shed, "say a  b")) == ("2 Left", "a  b")
    requires.assert_called_once_with(shed)
    help_command = read_command("help", shed).command
    assert (help_command.verb, help_command.only_reads) == ("help", True)


def test_an_unknown_verb_is_answered_with_every_verb():
    many = type("Many", (Part,), {f"_v{n}": command(f"v{n}")(lambda self: "") for n in range(20)})
    with pytest.raises(RefusedError, match=r"v18, v19\)$"):
        obey(many(), "x")


@pytest.mark.parametrize(
    ("kind", "allowed", "good", "bad"),
    [
        (Word(), "one word", "a", "a b"),
        (Digits(3, 5), "3 to 5 digits", "001", "123456"),
        (WholeNumber(least=2), "a whole number of at least 2", "2", "1"),
        (WholeNumber(most=2), "a whole number of at most 2", "2", "3"),
        (Number(1.5, 2), "a number from 1.5 to 2, with a point for decimals", "1.5", "1.49"),
        (OneOf(["a", "b"]), "a, b", "b", "c"),
        (OneOf(lambda owner: ["a"]), "one that the board has", "a", "b"),
    ],
)
def test_each_kind_of_argument_says_what_it_allows(kind, allowed, good, bad):
    assert (kind.allowed, str(kind.read(good, "it", None))) == (allowed, good)
    with pytest.raises(RefusedError):
        kind.read(bad, "it", None)


def test_limits_may_be_equal_or_open():
    kinds = (WholeNumber(2, 2), WholeNumber(2), WholeNumber(most=2), WholeNumber())
    assert [each.read("2", "it", None) for each in kinds] == [2] * 4


def test_a_request_keeps_its_line_as_it_was_typed():
    assert [read_command(line, Yard()).line for line in (" Help", "Show  a")] == [" Help", "Show  a"]


def test_a_long_list_of_choices_is_cut_short():
    yard = Yard()
    for count, end in ((12, "t11)"), (13, "t11, ...)"), (0, "(there are none)")):
        yard.tracks = {f"t{each}": each for each in range(count)}
        with pytest.raises(RefusedError) as refused:
            obey(yard, "limit x 1")
        assert str(refused.value).endswith(end)


def test_a_precondition_is_checked_before_the_arguments():
    (yard := Yard()).is_locked = True
    with pytest.raises(RefusedError, match="the yard is locked"):
        obey(yard, "limit nowhere 1")


def test_a_subclass_replaces_a_command_by_its_verb():
    class Depot(Yard):
        @command("show")
        def _show_all(self) -> str:
            return "all"

    assert (obey(Depot(), "show"), len(commands_of(Depot))) == ("all", 4)


def test_a_declaration_that_cannot_work_is_refused():
    class Bad(Part):
        @command("a")
        def _a(self, tracks: Annotated[list[str] | None, "x"]) -> str: ...

        @command("b")
        def _b(self, words: Annotated[str, Text()], count: int) -> str: ...

        @command("c")
        def _c(self, speed: Annotated[int, Field(le=9)]) -> str: ...

        @command("d")
        def _d(self, speed: Annotated[int, WholeNumber]) -> str: ...

    causes = (
        "takes tracks as list.*no word can give",
        "must be its last",
        "with Field",
        "; allowed: a kind.*9.$",
    )
    for each, cause in zip(commands_of(Bad), causes, strict=True):
        with pytest.raises(TypeError, match=cause):
            _ = each.usage


def part_with(*verbs):
    return type("Hut", (Part,), {f"_m{n}": command(verb)(lambda self: None) for n, verb in enumerate(verbs)})


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: command("help"), "one word in lower case"),
        (lambda: command("Two words"), "one word in lower case"),
        (lambda: command(lambda self: ""), r', as in @command\("stop"\)$'),
        (lambda: command("go", button=("Go", "Ir")), "text, or a Phrase"),
        (lambda: commands_of(part_with("stop", "go", "go")), "Hut declares the command go twice"),
        (lambda: obey(part_with("go")(), "go"), "the command go gave None in place of its answer"),
        (lambda: WholeNumber(9, 1), r"WholeNumber\(9, 1\) allows nothing"),
        (lambda: Number(2, 1.5), r"^Number\(2, 1.5\) allows nothing"),
        (lambda: Digits(2, 1), r"^Digits\(2, 1\) allows nothing"),
        (lambda: OneOf([1, 2]), "allowed: single words"),
        (lambda: OneOf(["up", "down line"]), "allowed: single words"),
        (lambda: OneOf("up"), "allowed: single words"),
    ],
)
def test_a_mistake_in_a_command_is_named(mistake, cause):
    with pytest.raises(TypeError, match=cause):
        mistake()


def test_a_handler_answers_each_line_and_logs_what_changes_or_is_refused(mocker):
    port, log = (
        mocker.Mock(received=["throw normal", "show a", "throw", "text 004512 hi", "text 004512 bye"]),
        mocker.Mock(),
    )

    def no_texts(request):
        if request.words[-1] == "hi":
            raise RefusedError("not now")

    CommandHandler(port, log).serve(77, yard := Yard(), check=no_texts)
    usage = f"give it as: {USAGES[1]}"
    assert [each.args for each in port.answer.mock_calls] == [
        ("throw normal", True, "ok"),
        ("show a", True, "ok\nand more"),
        ("throw", False, usage),
        ("text 004512 hi", False, "not now"),
        ("text 004512 bye", True, "ok\nit is sent"),
    ]
    assert [each.args for each in log.mock_calls] == [
        ("command-done", "throw normal: ok"),
        ("command-refused", f"throw: {usage}"),
        ("command-refused", "text 004512 hi: not now"),
        ("command-done", "text 004512 bye: ok"),
    ]
    assert yard.done[0][0] == 77
