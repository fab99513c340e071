"""A search in a real notebook kernel."""

import nbformat
from nbclient import NotebookClient

CELL = """
import desim
from desim.cli import Progress
from desim.optimizers import Box, minimize

problem = desim.Problem.from_function(lambda x, s: x @ x + s["noise"].normal(), Box(-1, 3, size=2))
with Progress() as show:
    shared = minimize(problem, budget=100, workers=2, callback=show)
assert shared.to_dict() == minimize(problem, budget=100).to_dict()
"""


def test_progress_and_workers_need_no_widgets():
    shown = []

    class Watcher(NotebookClient):
        def process_message(self, message, *place):
            if message["msg_type"].endswith("display_data"):
                shown.append(message["content"]["data"]["text/plain"])
            return super().process_message(message, *place)

    Watcher(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)])).execute()
    assert shown[0].startswith("best so far")
    assert "of 100 replications" in shown[0]
    assert shown[-1] == ""
