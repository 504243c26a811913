"""channel=file."""

from dataclasses import dataclass, replace

from cecnn.channels import ChannelSource, RecordedChannels
from cecnn.core.errors import InputError, blame, path_setting
from cecnn.core.source_settings import Built, ChannelSettings, Link
from cecnn.ofdm.grid import check_sizes
from cecnn.storage.reading import open_variables
from cecnn.storage.runs import tensor_digest
from cecnn.storage.selection import (
    CHANNELS,
    check_subcarrier_order,
    describe,
    select_layout,
    select_variable,
    stored_array,
)


@dataclass(frozen=True, kw_only=True)
class FileSettings(ChannelSettings):
    kind: str = "file"
    path: str | int | None
    key: str | int | None
    axes: list[str] | str | None
    normalize: str
    split_seed: int

    def idle(self, source: ChannelSource) -> dict[str, str]:
        return {"grid.spacing": "estimators need no spacing, and a file's channels are fixed"}

    def build(self, link: Link) -> Built:
        path, key = path_setting("channel.path", self.path), self.key
        axes = ",".join(self.axes) if isinstance(self.axes, list) else self.axes
        if axes is not None and link.chosen[0]:
            axes = ",".join(f"vec:{link.bs}" if a == "vec" else a for a in axes.split(","))
        with open_variables(path) as variables:
            variable = select_variable(variables, CHANNELS, None if key is None else str(key))
            variable, layout = select_layout(variables, variable, CHANNELS, axes, link.chosen)
            sizes = zip(("bs", "ms"), link.chosen, (layout.bs, layout.columns), strict=True)
            for side, chosen, found in sizes:
                if chosen not in (None, found):
                    raise InputError(
                        f"antennas.{side} is {chosen}, but {variable} in {path} has {found}. "
                        f"Leave antennas.{side} out, or correct channel.axes."
                    )
            if layout.grid_shape:
                with blame(str(path)):
                    check_sizes(layout.bs, layout.columns, *layout.grid_shape)
            h, array = layout.to_matrices(variable.read()), stored_array(variables, layout)
        if link.array and h.ndim == 3:  # a panel on one subcarrier
            h = h[..., None, None]
        source = RecordedChannels(h, self.normalize, self.split_seed, link.array or array)
        dropped = f"; dropped {source.dropped:,} all-zero samples" if source.dropped else ""
        print(describe(variable, layout, CHANNELS) + dropped)
        if layout.grid_shape:
            check_subcarrier_order(variable, layout, CHANNELS, source.h[: source.block].numpy())
        label = f"{path.name} #{tensor_digest(source.h)}"
        if self.normalize != "sample":
            label += f", normalize {self.normalize}"
        if self.split_seed:
            label += f", split {self.split_seed}"
        completed = replace(self, path=str(path), axes=layout.names("ms").split(","))
        return Built(source, label, completed)
