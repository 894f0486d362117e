"""Imported by the template of the command's workers, and by no other process."""

import distributed  # noqa: F401

from stx_dask.cluster.template import end_children_with_this_process
from stx_dask.workflow.run.warm_up import import_libraries

end_children_with_this_process()
import_libraries()
