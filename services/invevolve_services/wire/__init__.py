"""The core's plain data as protobuf messages, checked on arrival and sent in frames."""
