"""A file of ratings reads the same however it was saved, or is refused with its line and a remedy."""

import gzip
from datetime import UTC, datetime

import pytest

from nodes.lab.replay.ratings import Hints, Rating, read_ratings
from overlay.errors import LocalError

CLEAN = [
    Rating("José", "Ann", 4.5, 1617471000),  # 2021-04-03 17:30 UTC
    Rating("Ann", "7", -1, 1618300800),  # 2021-04-13 08:00
    Rating("7", "José", 10, 1640908805),  # 2021-12-31 00:00:05
]
HEADER = "rater,target,rating,time\n"


def rows(layout="{rater},{target},{value},{time}", when=None):
    stamps = [datetime.fromtimestamp(each.time, UTC) for each in CLEAN]
    return "".join(
        layout.format(**each._asdict(), date=stamp.strftime(when or "")) + "\n"
        for each, stamp in zip(CLEAN, stamps, strict=True)
    )


def dated(when):
    return rows('{rater},{target},{value},"{date}"', when)


@pytest.fixture
def read(tmp_path):
    def read(content, **hints):
        (tmp_path / "ratings").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_ratings(tmp_path / "ratings", Hints(**hints))

    return read


VARIANTS = {
    "plain": rows(),
    "header": HEADER + rows(),
    "columns": "Time (UTC),note,Rating,Target_ID,SOURCE\n" + rows("{time},,{value},{target},{rater}"),
    "title": "Ratings, as of 2021\n\n" + rows(),
    "title like a rating": "Exported,3,rows,today\n" + HEADER + rows(),
    "empty rows": "\n,,,\n" + HEADER + rows().replace("\n", "\n,,,\n \n"),
    "margins": rows(",{rater} , {target},\u00a0{value},{time},,"),
    "comments": "# 3 ratings\n" + rows() + "# the end\n",
    "two files joined": HEADER + rows().replace("\n", "\n\ufeff" + HEADER, 1),
    "line ends": rows().replace("\n", "\r"),
    "mark": (HEADER + rows()).replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": (HEADER + rows()).replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": rows().encode("utf-16-be"),
    "code page": rows().encode("cp1252"),
    "mixed encodings": rows().encode().replace("é".encode(), b"\xe9", 1),
    "trailing minus": rows().replace("-1", "1-"),
    "decomposed": rows().replace("é", "e\u0301", 1),
    "decimal commas": "sep=;\n" + rows("{rater};{target};{value:.1f};{time:.2f}").replace(".", ","),
    "quoted decimal commas": rows('{rater},{target},"{value:.1f}","{time:.1f}"').replace(".", ","),
    "thousands": rows('{rater},{target},{value:+},"{time:,}"').replace("-", "\u2212"),
    "spaces": rows("{rater}  {target} {value} {time}"),
    "unsorted": "".join(reversed(rows().splitlines(keepends=True))),
    "gzip": gzip.compress(rows().encode("utf-16"), mtime=0),
    "iso": dated("%Y-%m-%dT%H:%M:%SZ"),
    "day first": dated("%d/%m/%Y %H:%M:%S"),
    "month first": dated("%m/%d/%y %I:%M:%S %p"),
    "dots": dated("%d.%m.%Y %H:%M:%S"),
    "month names": dated("%a, %d %b %Y %H:%M:%S GMT"),
    "wiki": dated("%H:%M:%S, %d %B %Y"),
    "wiki, unquoted": rows("{rater},{target},{value},{date}", "%H:%M:%S, %B %d, %Y (UTC)"),
    "wiki, unquoted under a header": HEADER + rows("{rater},{target},{value},{date}", "%T, %d %B %Y"),
    "wiki, with tabs": rows("{rater}\t{target}\t{value}\t{date}", "%T, %d %B %Y"),
    "date and clock": "rater,target,rating,date,time\n" + rows("{rater},{target},{value},{date}", "%F,%T"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_every_way_of_saving_gives_the_same_ratings(read, name):
    assert read(VARIANTS[name]) == CLEAN


def test_names_stay_apart_in_any_code_page(read):
    first, second = read("Иван,Пётр,1,1\nПётр,Олег,-1,2\n".encode("cp1251"))
    assert first.target == second.rater
    assert len({first.rater, first.target, second.target}) == 3


@pytest.mark.parametrize(
    "written",
    [
        "19:00, 25 January 2013",
        "19:00, 2013 January 25 (UTC)",
        "20:00, 25. Jan. 2013 (CET)",
        "20:00, 25 January 2013 (UTC+1)",
        "19:00 25-01-2013",
        "7pm on Friday the 25th of January, 2013",
        "Jan 25, 2013 at 2:00 p.m. EST",
        "25/01/2013 19h00",
        "25 Jan 2013 - 19:00",
        "Fri Jan 25 19:00:00 UTC 2013",
        "Fri Jan 25 11:00:00 2013 -0800",
        "26/Jan/2013:00:30:00 +0530",
        "2013-01-25T19:00:00 (UTC)",
    ],
)
def test_a_time_reads_the_same_as_people_wikis_and_logs_write_it(read, written):
    assert read(f'a,b,1,"{written}"\n')[0].time == datetime(2013, 1, 25, 19, tzinfo=UTC).timestamp()


def test_spellings_of_one_name_are_one_person_and_the_owner_is_told(read, tmp_path):
    same = ["Bob Weiß", "bob weiss", "Bob_Weiß", "BobWeiß", "\uff22ob Wei\u00adß"]
    apart = ["Bob Weis", "Böb Weiß", "u_1_23", "u_12_3", "_", "__"]
    text = "".join(f"{name},{name},1,1\n" for name in same + apart)
    assert [each.target for each in read(text)] == ["Bob Weiß"] * len(same) + apart
    assert [each.rater for each in read(text, exact_names=True)] == same + apart
    warnings = []
    read_ratings(tmp_path / "ratings", warn=warnings.append)
    assert warnings == [
        "'bob weiss' is read as 'Bob Weiß', and likewise for 3 more. --exact-names keeps them apart."
    ]


def test_zones_are_honoured_and_equal_times_keep_their_order(read):
    ratings = read("z,x,1,2021-04-03 12:00\na,x,1,3 Apr 2021 14:00 +02:00\nm,x,1,2021-04-03T12:30+01:00\n")
    assert [each.rater for each in ratings] == ["m", "z", "a"]


def test_an_ambiguous_date_names_its_line_and_the_flag_that_settles_it(read):
    text = HEADER + "a,b,1,01/01/2021\n\nb,c,1,03/04/2021\nc,d,1,04/03/2021\n"
    with pytest.raises(
        LocalError, match=r"line 4: the time '03/04/2021' may have .* --dates dmy or --dates mdy"
    ):
        read(text)
    assert [each.rater for each in read(text, dates="dmy")] == ["a", "c", "b"]
    assert [each.rater for each in read(text, dates="mdy")] == ["a", "b", "c"]


def test_an_ambiguous_number_is_settled_by_its_flag(read):
    text = "a;b;1;1,500\nb;c;1;2\n"
    with pytest.raises(LocalError, match=r"line 1: .* --decimal point or --decimal comma"):
        read(text)
    assert [each.time for each in read(text, decimal="comma")] == [1.5, 2]
    assert [each.time for each in read(text, decimal="point")] == [2, 1500]


@pytest.mark.parametrize("columns", ["2,3,4,1", "Wer, wen, Note, wann"])
def test_unknown_headings_are_named_by_the_owner(read, columns):
    text = "wann,wer,wen,Note\n" + rows("{time},{rater},{target},{value}")
    with pytest.raises(LocalError, match=r"line 1: .* --columns"):
        read(text)
    assert read(text, columns=columns) == CLEAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no ratings"),
        (HEADER, "no ratings"),
        ("rater,target,rating\na,b,1\n", "line 1: no column is headed 'time'"),
        ("6,2,4\n" + rows(), "line 1: the time is missing"),
        (rows() + "a,,1,5\n", "line 4: the target is missing"),
        (rows() + "a,b,nan,5\n", "line 4: the rating 'nan' is not a number"),
        (rows() + "a,b,1,1e999\n", "line 4: cannot read the time"),
        (rows() + 'a,b,1,"31:29, 25 January 2013"\n', "line 4: cannot read the time"),
        (rows() + "a,b,1,25 January 2013 19:53 IST\n", "line 4: cannot read the time"),
        (rows() + "a,b,1,31/02/2021\n", "line 4: cannot read the time"),
        (rows() + "a,b,1,5,1617471000\n", "line 4: there are 5 cells where 4 belong"),
        ("a,b,1,5,1617471000\n", "line 1: there are 5 columns and no header"),
        ("a,b,1,13/04/2021\na,b,1,04/14/2021\n", "line 2: .* as earlier ones do"),
        ("a,b,1,2021-04-03\na,b,1,44289\n", "line 2: .* no Unix time"),
        (gzip.compress(rows().encode(), mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04", "save the ratings as CSV"),
        (b"\xff\xfe\x00\xd8x", "--encoding"),
    ],
)
def test_a_bad_file_is_refused_in_one_line(read, content, message):
    with pytest.raises(LocalError, match=message) as refusal:
        read(content)
    assert "\n" not in str(refusal.value)
