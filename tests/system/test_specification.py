"""A second reading of docs/spec/wire-format.md, with hashlib and the openssl command in place of snc's own code."""

import hashlib
import io

from base import VECTORS, Case

ORDER = 2**252 + 27742317777372353535851937790883648493


def tagged(tag, *parts):
    pieces = [part.to_bytes(8, "little") if isinstance(part, int) else part for part in parts]
    return hashlib.sha256(b"snc1/" + tag.encode() + b"\0" + b"".join(pieces)).digest()


class Reader(io.BytesIO):
    def uint(self):
        byte = self.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * self.uint()

    def symbols(self):
        return [int.from_bytes(self.read(32), "little") for _ in range(self.uint())]


class Frame:
    """A frame of round 0 and one source."""

    def __init__(self, manifest, message):
        seal_start = len(message) - 2 - int.from_bytes(message[-2:], "little")
        body, self.seal = Reader(message[11:seal_start]), message[seal_start:-2]
        numbers = [body.uint() for _ in range(6)]
        self.sender, self.route, self.sigma = numbers[0], [*numbers, body.read(32)], body.read(32)
        self.rest = body.read()
        self.statement = tagged(
            "frame", tagged("file", manifest[:-64]), *self.route, self.sigma, tagged("rest", self.rest)
        )
        tail = Reader(self.rest[-2 - 4 * 32 :])
        self.symbols = tail.symbols() + tail.symbols()

    def signed(self):
        (count, index), path, node = self.seal[:2], Reader(self.seal[66:]), self.statement
        while count > 1:
            if index ^ 1 < count:
                node = tagged("node", path.read(32), node) if index & 1 else tagged("node", node, path.read(32))
            count, index = (count + 1) // 2, index // 2
        return b"snc1/seal\0" + self.seal[:1] + node


def coefficient(key, first, second):
    return int.from_bytes(tagged("a", key, first, second)[:16], "little")


def to_der(signature):
    numbers = [int.from_bytes(half, "big") for half in [signature[:32], signature[32:]]]
    parts = [number.to_bytes(number.bit_length() // 8 + 1, "big") for number in numbers]
    body = b"".join(bytes([2, len(part)]) + part for part in parts)
    return bytes([0x30, len(body)]) + body


def from_der(der):
    halves = [der[4 : 4 + der[3]], der[6 + der[3] :]]
    return b"".join(int.from_bytes(half, "big").to_bytes(32, "big") for half in halves)


class Specification(Case):
    def openssl(self, suite, *arguments):
        return self.call("openssl", "pkeyutl", "-rawin", *["-digest", "sha256"] * (suite == "dsa"), *arguments)

    def test_coefficients_and_packets_follow_the_text(self):
        folder = VECTORS / "ed25519"
        manifest, text = (folder / "manifest.snc").read_bytes(), (folder / "data.txt").read_bytes()
        seed, half = manifest[48:80], (len(text) + 1) // 2
        first, a, b, n = (
            Frame(manifest, (folder / f"{link}.frame").read_bytes()) for link in ["S-A", "A-N", "B-N", "N-M"]
        )
        coding = [coefficient(tagged("key", seed, *first.route, bytes(32)), 0, block) for block in range(2)]
        blocks = [
            [int.from_bytes(block[at : at + 31], "little") for at in [0, 31]] for block in [text[:half], text[half:]]
        ]
        self.assertEqual(
            first.symbols, coding + [(coding[0] * x + coding[1] * y) % ORDER for x, y in zip(*blocks, strict=True)]
        )

        inputs = sorted([a, b], key=lambda frame: frame.sender)
        root = tagged("node", *(tagged("input", frame.sender, 0, 1, 0, 1, frame.sigma) for frame in inputs))
        x, y = (coefficient(tagged("key", seed, *n.route, root), frame.sender, 0) for frame in inputs)
        self.assertEqual(
            n.symbols, [(x * p + y * q) % ORDER for p, q in zip(inputs[0].symbols, inputs[1].symbols, strict=True)]
        )

    def test_a_groups_datagrams_follow_the_text(self):
        folder = VECTORS.with_name("group")
        offer, reference = (Reader((folder / f"{name}.message").read_bytes()[1:]) for name in ["offer", "reference"])
        _, label, key = offer.uint(), offer.read(4), offer.read(32)
        number, shards, shard_len, digest = reference.uint(), reference.uint(), reference.uint(), reference.read(32)
        bundle = b""
        for index in range(shards):
            datagram = (folder / f"{index}.datagram").read_bytes()
            clear, sealed, tag = datagram[:15], datagram[15:-16], datagram[-16:]
            self.assertEqual(clear[:9], b"\x40snc2" + label)
            # RFC 8439: block 0 of the stream keys the tag, and the text starts at block 1.
            counter_and_nonce = bytes(4) + clear[9:] + bytes(6)
            cipher = ["-chacha20", "-K", key.hex(), "-iv", counter_and_nonce.hex()]
            self.call("openssl", "enc", *cipher, "-in", self.write("sealed", bytes(64) + sealed), "-out", "plain")
            stream = (self.folder / "plain").read_bytes()
            covered = b"".join(part + bytes(-len(part) % 16) for part in [clear, sealed])
            covered += b"".join(len(part).to_bytes(8, "little") for part in [clear, sealed])
            mac = ["-macopt", f"hexkey:{stream[:32].hex()}", "-in", self.write("covered", covered), "POLY1305"]
            self.assertEqual(bytes.fromhex(self.call("openssl", "mac", *mac)), tag)
            self.assertEqual(stream[66:74], number.to_bytes(6, "little") + index.to_bytes(2, "little"))
            bundle += stream[74:]
        self.assertEqual((len(bundle), tagged("bundle", bundle)), (shards * shard_len, digest))

    def test_openssl_reads_our_keys_and_accepts_our_seals(self):
        for suite in ["ed25519", "dsa"]:
            self.snc("keygen", suite, "--suite", suite)
            self.assertEqual(
                self.call("openssl", "pkey", "-in", f"{suite}.key", "-pubout"),
                (self.folder / f"{suite}.pub").read_text(),
            )
            frame = Frame((VECTORS / suite / "manifest.snc").read_bytes(), (VECTORS / suite / "B-M.frame").read_bytes())
            signature = self.write("signature", to_der(frame.seal[2:66]) if suite == "dsa" else frame.seal[2:66])
            self.openssl(
                suite,
                "-verify",
                "-inkey",
                VECTORS / suite / "B.key",
                "-in",
                self.write("signed", frame.signed()),
                "-sigfile",
                signature,
            )

    def test_we_accept_openssls_seals(self):
        for suite in ["ed25519", "dsa"]:
            manifest, evidence = VECTORS / suite / "manifest.snc", (VECTORS / suite / "polluted.evidence").read_bytes()
            frame = Frame(manifest.read_bytes(), (VECTORS / suite / "polluted.frame").read_bytes())
            for signer, status in [("N", 0), ("M", 1)]:
                self.openssl(
                    suite,
                    "-sign",
                    "-inkey",
                    VECTORS / suite / f"{signer}.key",
                    "-in",
                    self.write("signed", frame.signed()),
                    "-out",
                    "made",
                )
                made = (self.folder / "made").read_bytes()
                resealed = evidence.replace(frame.seal[2:66], from_der(made) if suite == "dsa" else made)
                self.snc("judge", "--manifest", manifest, self.write("evidence", resealed), status=status)

    def test_we_sign_with_openssls_keys(self):
        self.call("openssl", "genpkey", "-genparam", "-algorithm", "DSA", "-pkeyopt", "pbits:3072", "-out", "domain")
        for suite, kind in [("ed25519", ["-algorithm", "ed25519"]), ("dsa", ["-paramfile", "domain"])]:
            for name in ["S", "D", "authority"]:
                self.call("openssl", "genpkey", *kind, "-out", f"{name}.key")
                self.call("openssl", "pkey", "-in", f"{name}.key", "-pubout", "-out", f"{name}.pub")
            self.network(f'suite = "{suite}"\ngenerators = "public"', ["S -> D"])
            self.snc("manifest", "net.toml", "--keys", ".", "--authority", "authority.key", "--out", suite)
            manifest = (self.folder / suite).read_bytes()
            signed = self.write("signed", b"snc1/file\0" + tagged("file", manifest[:-64]))
            signature = self.write("signature", to_der(manifest[-64:]) if suite == "dsa" else manifest[-64:])
            self.openssl(suite, "-verify", "-pubin", "-inkey", "authority.pub", "-in", signed, "-sigfile", signature)
