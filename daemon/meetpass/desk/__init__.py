"""The dispatcher's desk: a train graph, station boards, orders and what-ifs, served as web pages."""

from meetpass.desk.routes import add_desk

__all__ = ["add_desk"]
