"""The result of certification: `Certificate`, its summary, its look-ups and its file."""

from rddh_ros.certificate.result import Certificate, GridCertificate, JoinedCertificate

__all__ = ["Certificate", "GridCertificate", "JoinedCertificate"]
