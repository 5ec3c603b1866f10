import pytest
from sbml_writing import sbml

import sosctrl


@pytest.fixture
def load(tmp_path):
    """Import a model given by its text or its parts."""

    def imported(text=None, inputs=None, horizon=1, values=None, disturbances=None, **parts):
        content = sbml(**parts) if text is None else text
        (tmp_path / "model.xml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return sosctrl.from_sbml(
            tmp_path / "model.xml", inputs, horizon=horizon, parameters=values, disturbances=disturbances
        )

    return imported
