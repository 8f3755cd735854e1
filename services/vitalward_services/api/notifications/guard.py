"""Keeps webhooks from reaching private networks, unless the operator has named the host."""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

Address = IPv4Address | IPv6Address
Resolver = Callable[[str], Awaitable[list[str]]]

_NAT64 = IPv6Network("64:ff9b::/96")
_GLOBAL_UNICAST = IPv6Network("2000::/3")


class ForbiddenHostError(Exception):
    pass


async def system_resolver(host: str) -> list[str]:
    found = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM)
    return [str(entry[4][0]) for entry in found]


class Guard:
    def __init__(self, allow_hosts: str, resolver: Resolver = system_resolver) -> None:
        """`allow_hosts` lists names, addresses and networks, with commas between them."""
        self._resolver = resolver
        self._names = {name for entry in allow_hosts.split(",") if (name := _plain(entry))}
        self._networks: list[IPv4Network | IPv6Network] = []
        for name in self._names:
            with suppress(ValueError):
                self._networks.append(ip_network(name, strict=False))

    async def addresses(self, host: str) -> list[str]:
        """Where to connect. The caller must use these, as a second look-up could give other addresses."""
        try:
            found = [ip_address(host)]
        except ValueError:
            found = [ip_address(text) for text in dict.fromkeys(await self._resolver(host))]
        if _plain(host) not in self._names:
            for address in found:
                if not (_is_public(address) or any(address in network for network in self._networks)):
                    raise ForbiddenHostError(
                        f"{host} is a private or loopback address: to allow it, put it in VITALWARD_WEBHOOK_ALLOW_HOSTS"
                    )
        return [str(address) for address in found]


def _plain(host: str) -> str:
    return host.strip().strip("[]").rstrip(".").lower()


def _is_public(address: Address) -> bool:
    if isinstance(address, IPv6Address):
        carried = IPv4Address(int(address) & 0xFFFFFFFF) if address in _NAT64 else None
        if inner := carried or address.ipv4_mapped or address.sixtofour:
            return _is_public(inner)
        return address in _GLOBAL_UNICAST and address.is_global
    return address.is_global and not address.is_multicast
