import pytest

from pabtool.errors import PabError
from pabtool.textio import Table


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text)
        table = Table(tmp_path / "t.csv", ("src", "rate_in"))
        return [(row.name("src"), row.number("rate_in")) for row in table]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "src,rate_in\na,1.5\nb,2.125",
        "src;rate_in\na;1,5\nb;2,125\n",
        "sep=;\nsrc;rate_in\na;1.5\nb;2.125\n",
        "src\trate_in\na\t1,5\nb\t2,125\n",
        "src   rate_in\na     1.5\nb     2.125\n",
        'src,rate_in\na,"1,5"\nb,"2,125"\n',
        "Rates by src; March,,\n,,\n SRC , Rate In ,\na , 1.5,\n,,\n\nb,2.125,\n",
        ",rate-in,note,Src\n0,1.5,x,a\n1,2.125,,b\n",
        "src,rate_in,note\na,1.5\nb,2.125,fine\n",
        "# src,rate_in\na,1.5\n# a comment, with a comma\nb,2.125\n",
        "src,rate_in\na,1.5\nsrc,rate_in\nb,2.125\n",
        "```csv\nsrc,rate_in （Mbit/s）\na,１．５\nb,2.125\n```\n",
        "n,src,rate_in\n1,a,1.5\n2,b,2.125\nTotal,,3.625\n",
        "Source,Rate in [kbit/s]\na,1500\nb,2125\n",
        "src,rate_in_kbps\na,1500\nb,2.125 Mbit/s\n",
        "src,rate_in\n-,kbit/s\na,1500\nb,2125\n",
        "src,rate_in_kbps,rate_in\na,1,1.5\nb,2,2.125\n",
        "src;rate_in;other\na;1,5;0.5\nb;2,125;0.5\n",
        "| src | rate_in |\n|:--|--:|\n| a | 1.5 |\n| b | 2.125 |\n",
    ],
)
def test_saved_forms_read_like_the_clean_one(read, text):
    assert read(text) == [("a", 1.5), ("b", 2.125)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n \n", "is empty"),
        ("title\nsrc,rate\na,1\n", "line 2: no column rate_in; the header has 'src', 'rate'"),
        ("src,rate_in,Rate In\na,1,2\n", "'rate_in' is there 2 times"),
        ("src,rate_in\na,1\n\nb,1,5\n", "line 4: 3 values, but the header has 2"),
        ("src,rate_in\na,1\nb\n", "line 3: 1 values"),
        ('src,rate_in,note\na,1,"open\nb,2,x\n', "line 2: .*quotation marks"),
        ('src,rate_in,note\na,1,"two\nlines"\nb,fast,\n', "line 4: rate_in: 'fast' is not"),
        ("src;rate_in\na;1,500\n", "could be 1500 or 1.500"),
        ("src;rate_in\na;1,5\nb;1.500\n", "line 3: .* could be 1500 or 1.500"),
        ("rate_in,src\n#N/A,a\n", "line 2: rate_in: '#N/A'"),
    ],
)
def test_faults_are_named_by_line(read, text, message):
    with pytest.raises(PabError, match=message):
        read(text)


def test_the_header_is_found_without_known_names(tmp_path):
    (tmp_path / "t.csv").write_text("Link loads, March;;\ntime;a>b;b>a\n0;1,5;2,5\n")
    assert Table(tmp_path / "t.csv").columns == ("time", "a>b", "b>a")
