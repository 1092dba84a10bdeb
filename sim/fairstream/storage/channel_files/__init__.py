"""Users' channel files. docs/channel-files.md gives the formats and layouts."""

from fairstream.storage.channel_files.load import load_channels

__all__ = ["load_channels"]
