import pytest
from stand_in import Card

from nhtn.blocks import devices, placement


@pytest.fixture
def stand_in(monkeypatch):
    return Card().install(monkeypatch)


@pytest.fixture(scope="module", params=["stand-in", "real"])
def card(request):
    """Puts the stand-in or any real card in use, and lists the sizes of the arrays that are sent to it."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "stand-in":
            Card().install(patch)
        try:
            devices.checked("gpu")
        except (ImportError, RuntimeError) as error:
            pytest.skip(str(error))
        sent, on_card = [], devices.on_card
        patch.setattr(devices, "on_card", lambda array: sent.append(array.size) or on_card(array))
        yield sent


@pytest.fixture
def host_bond(monkeypatch):
    """Sets the bond up to which the host does the work, so that short chains reach the card."""
    return lambda bond: monkeypatch.setattr(placement, "HOST_BOND", bond)
