"""How Hydra finds and reads config files, the user's own among them."""

import re
from pathlib import Path

from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from cecnn.cli.arguments import HYDRA_FOLDER
from cecnn.core.errors import InputError
from cecnn.settings.values import CONF, flatten, plain
from cecnn.settings.yaml_file import read_text, read_yaml

HYDRA_GROUP = re.compile(r"hydra(\.(run|sweep|job|sweeper|launcher|help))?")


class FileConfigSource(file_config_source.FileConfigSource):
    """Takes the place of Hydra's own, whose name it must keep."""

    @classmethod
    def install(cls) -> None:
        SourcesRegistry.instance().types[cls.scheme()] = cls

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path) is not None

    def load_config(self, config_path: str) -> ConfigResult:
        file = self._file(config_path)
        if file is None:
            return super().load_config(config_path)  # raises Hydra's error
        config = read_yaml(file)
        for key, value in flatten(plain(config, resolve=False)).items():
            if value is None and HYDRA_GROUP.fullmatch(key):
                raise InputError(f"{file}: {key} is empty, but is a group of keys. Leave it out.")
            if HYDRA_FOLDER.fullmatch(key) and str(value).startswith("~/"):
                OmegaConf.update(config, key, f"{Path.home()}{value[1:]}")
        header = re.match(r"(?:\s*(?:#.*|---)\n)*?\s*#\s*@package\s+(\S+)", read_text(file))
        package = header[1] if header else None
        return ConfigResult(self.provider, self.full_path(), config, {"package": package})

    def _file(self, config_path: str) -> Path | None:
        stem = re.sub(r"\.ya?ml$", "", config_path)
        for suffix in (".yaml", ".yml"):
            if (file := Path(self.path, stem + suffix)).is_file():
                return file
        group, _, name = stem.partition("/")
        model = self._file(f"model/{name}") if group == "recipe" else None
        return model and _usual_recipe(model)


def _usual_recipe(model: Path) -> Path:
    """For a user's model without a recipe of its name: that of the model it varies."""
    config = read_yaml(model)
    bases = [Path(str(base)).stem for base in config.get("defaults", [])]
    names = config.get("activation"), config.get("kind"), *bases, "relu"
    return next(file for name in names if (file := CONF / f"recipe/{name}.yaml").is_file())


def missing_header(group: str) -> str:
    return f"The {group}'s file lacks its header. Make this its first line: # @package _global_"
