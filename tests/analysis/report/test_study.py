import json
from dataclasses import dataclass

import pandas as pd

from desim.analysis.report import Outline, Report, Study
from desim.notes import Note


class Vans(Study):
    def outline(self):
        late = Note.warning("late", "Half are late.")
        notes = [Note.remark("method", "By counting."), "Few days.", late, late]
        page = Outline("Vans", "Three will do.", {"vans": 3}, notes, ["One is new."])
        page.show_table("Depots", ["depot", "vans"], [["Quay", 2], ["Fen", 1]], most_printed=1)
        page.show_input("Files", ["Read 2.", Note.warning("file", "Odd file.")])
        return page

    def json_fields(self):
        return {"vans": 3}

    def main_table(self):
        return {"vans": [2, 1]}


def test_one_outline_gives_the_text_and_the_page_with_warnings_first_and_once():
    assert str(Vans()).splitlines() == [
        *("Three will do.", "One is new.", "Half are late.", "Odd file.", ""),
        *("depot  vans", "Quay   2", "and 1 more", ""),
        *("Few days.", "By counting.", "", "Files:", "  Read 2."),
    ]
    page = Vans().report().html()
    parts = ['"warning">Half are late.', "<dl>", "Few days.", "Fen", "Read 2.", "By counting."]
    assert sorted(parts, key=page.index) == parts
    assert page.count("Half are late.") == 1
    assert Vans().to_dict() == {"format_version": 1, "vans": 3}
    assert Vans().to_pandas().vans.tolist() == [2, 1]


def test_a_study_may_write_its_own_text_and_page(tmp_path):
    @dataclass(repr=False)
    class Own(Study):
        notes: list
        title: str

        def __str__(self):
            return self.title

        def to_dict(self):
            return {"notes": self.notes}

        def to_pandas(self):
            return pd.DataFrame({"note": self.notes})

        def report(self):
            return Report(self.title, "An answer.")

    study = Own(["a"], "Mine")
    result, page = study.save(tmp_path)
    assert (repr(study), json.loads(result.read_text())) == ("<Own: Mine>", {"notes": ["a"]})
    assert "An answer." in page.read_text()
    assert "Mine" in study._repr_html_()
