import pytest

import markov
from tests.helpers import refusal, tables, write_table

STRATEGIES = "name | set \n Soins usuels \n Thérapie € | treated = 1"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_encodings_and_delimiters(make, tmp_path, encoding, delimiter):
    for name, table in tables(Strategies=STRATEGIES).items():
        if delimiter == ";":
            table = [[str(cell).replace(".", ",").replace(", ", "; ") for cell in row] for row in table]
        write_table(tmp_path / f"{name}.csv", table, encoding, delimiter)
    assert markov.run(tmp_path).equals(markov.run(make(Strategies=STRATEGIES)))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            "name;value\np_death;0,2\neffect;0,5\ncost_drug;1,330\ntreated;0",
            "B4: '1,330' could be 1.330 or 1330",
        ),
        ("name,value\np_death,0.2\neffect,0.5\ncost_drug,1,330\ntreated,0", "C4: The row has more cells"),
        ("name,value\np_death,01-Feb\neffect,0.5\ncost_drug,1\ntreated,0", "B2: The cell holds a date"),
        ('name,value\np_death,"0.2\neffect,0.5', "Check its double quotes"),
        ("\x00\x01\x02 binary", "not a text file"),
    ],
)
def test_what_cannot_be_read_for_certain(make, content, expected):
    folder = make()
    (folder / "Parameters.csv").write_text(content, encoding="utf-8")
    assert expected in refusal(markov.load, folder)


@pytest.mark.parametrize(("name", "encoding"), [("Лечение", "cp1251"), ("治疗方案", "gbk")])
def test_another_code_page_is_not_taken_for_windows_1252(make, name, encoding):
    folder = make()
    write_table(folder / "Strategies.csv", f"name \n {name}", encoding)
    assert "Save it as CSV UTF-8" in refusal(markov.load, folder)


def test_an_empty_file_is_not_taken_for_an_empty_table(make):
    assert "Subgroups.csv!A1: No column is headed" in refusal(markov.load, make(Subgroups=[]))
