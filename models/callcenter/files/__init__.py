"""Call logs and interval reports, as telephone systems export them, read into ``Records``."""

from desim.models.callcenter.files.columns import ROLES as ROLES
from desim.models.callcenter.files.reader import interpret as interpret
from desim.models.callcenter.files.reader import read_records as read_records
from desim.models.callcenter.files.several import read_files as read_files
