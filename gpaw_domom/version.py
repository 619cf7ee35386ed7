"""The package's version, which every output and stored file records."""
VERSION = '0.4.0'
