"""Reading users' files and writing ours."""

from desim.io.documents import read_document, read_text
from desim.io.options import ReadOptions
from desim.io.reader import read_sheet, read_sheets
from desim.io.sheet import Sheet

__all__ = ["ReadOptions", "Sheet", "read_document", "read_sheet", "read_sheets", "read_text"]
