"""Users' files of channels and precoders. docs/channel-files.md gives the formats and layouts."""

from fairstream.channels.files.load import load_channels, open_channels, open_precoders

__all__ = ["load_channels", "open_channels", "open_precoders"]
