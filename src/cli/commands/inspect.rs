//! `snc inspect`.

use crate::system::{files, terminal};
use serde_json::{Value, json};
use snc::crypto::{Digest, Suite};
use snc::mesh::{Item, Mesh};
use snc::network::{Bar, Certificate, Coefficients, Manifest, Member, NodeId, Protocol};
use snc::protocol::Verifier;
use snc::text::hex;
use snc::wire::*;
use snc::{Result, limits};
use std::path::Path;

struct Inspector {
    suite: Suite,
    version: u8,
    verifier: Option<Verifier>,
}

fn round(round: Round) -> Value {
    json!({"transmission": round.transmission, "index": round.index})
}

fn ack(ack: Ack) -> Value {
    json!({"mark": round(ack.mark), "next": ack.next, "done": ack.done, "rate": ack.rate, "missing": ack.missing})
}

fn beacon(it: Beacon) -> Value {
    let query = |query: &Query| json!({"round": round(query.round), "frame": hex(&query.frame.0)});
    json!({
        "era": it.era, "open_from": it.open_from, "queries": it.queries.iter().map(query).collect::<Value>(),
        "transmission": it.transmission, "nonce": it.nonce.to_string(), "tick": it.tick, "next_round": it.next_round,
        "settled": it.settled, "pass": it.pass, "oldest": it.oldest, "opened": it.opened, "rewinds": it.rewinds,
        "ended": it.ended, "over": it.over,
        "plan": it.plan.iter().map(|run| json!({"first": run.first, "rounds": run.rounds, "generation": run.generation})).collect::<Value>(),
    })
}

fn mesh(mesh: &Mesh) -> Value {
    let (name, wiring) = (|id: NodeId| &mesh.routers()[id.index()].name, mesh.wiring());
    let router = |it: &Member| json!({"id": it.id.0, "name": it.name, "key": it.key.fingerprint(), "address": it.address, "sender": it.source});
    let link = |(from, to)| json!({"from": name(from), "to": name(to), "mbit": wiring.rate(from, to).map(|kbit| f64::from(kbit) / 1000.0)});
    json!({
        "digest": hex(&mesh.digest().0), "name": mesh.name(), "authority": mesh.authority().fingerprint(), "epoch": mesh.params().epoch, "check": mesh.params().check.name(),
        "discover": mesh.discovers(),
        "settings": mesh.params().numbers().collect::<Value>(), "routers": mesh.routers().iter().map(|it| router(it)).collect::<Value>(),
        "links": wiring.graph().links().map(link).collect::<Value>(),
    })
}

impl Inspector {
    /// A name where it is known, else the id.
    fn node(&self, id: NodeId) -> Value {
        self.verifier
            .as_ref()
            .and_then(|verifier| verifier.directory().member(id))
            .map_or(json!(id.0), |member| json!(member.name))
    }

    fn nodes(&self, ids: impl IntoIterator<Item = NodeId>) -> Value {
        ids.into_iter().map(|id| self.node(id)).collect()
    }

    fn digest(&self, digest: &Digest) -> String {
        hex(digest.bytes(self.suite))
    }

    fn member(&self, member: &Member) -> Value {
        let policy = &member.policy;
        json!({
            "id": member.id.0, "name": member.name, "key": member.key.fingerprint(), "address": member.address,
            "attributes": member.attributes, "source": member.source, "sink": member.sink, "broadcast": member.broadcast,
            "group": member.group.map(|group| group.to_string()),
            "protocol": if member.protocol == Protocol::Pip { "pip" } else { "log-pip" },
            "require": self.nodes(policy.require.iter().copied()), "at_least": policy.at_least,
            "at_least_with": policy.attributes.iter().cloned().collect::<Value>(), "covers": self.nodes(policy.covers.iter()),
            "accounts_for": policy.accounts_for, "transport": format!("{:?}", member.transport).to_lowercase(),
        })
    }

    fn manifest(&mut self, bytes: &[u8]) -> Result<Value> {
        let manifest = Manifest::open_unpinned(bytes)?;
        self.verifier = Some(Verifier::new(manifest.clone()));
        let params = manifest.params();
        let coefficients =
            Coefficients::NAMES.iter().find(|(_, rule)| *rule == params.coefficients).map(|(name, _)| name);
        Ok(json!({
            "digest": self.digest(manifest.digest()), "authority": manifest.authority().fingerprint(), "epoch": params.epoch,
            "seed": hex(manifest.seed()), "dynamic": params.dynamic, "check": params.check.name(), "coefficients": coefficients,
            "challenges": f64::from(params.challenges_ppm) / 1e6, "settings": params.numbers().collect::<Value>(),
            "tokens": format!("{:?}", params.tokens).to_lowercase(),
            "rates": manifest.graph().links().filter_map(|(from, to)| Some(json!([self.node(from), self.node(to), f64::from(manifest.rates().of(from, to)?) / 1000.0]))).collect::<Value>(),
            "largest_datagram": Sizes::of(&manifest).largest,
            "nodes": manifest.members().iter().map(|member| self.member(member)).collect::<Value>(),
            "links": manifest.graph().links().map(|(from, to)| self.nodes([from, to])).collect::<Value>(),
        }))
    }

    fn helper(&self, helper: &Helper) -> Value {
        json!({"parent": self.node(helper.input.parent), "lane": helper.input.lane, "lag": helper.lag, "sigma": hex(&helper.sigma), "payload": helper.payload.map(|digest| hex(&digest.0))})
    }

    fn frame(&self, envelope: &Envelope) -> Result<Value> {
        let FrameParts { head, body: rest, payload } = FrameHead::split(envelope)?;
        // Evidence may hold a frame whose fault is that its body cannot be read.
        let body = FrameBody::parse(self.version, self.suite, rest).map_or_else(|cause| json!({"unreadable": cause.to_string()}), |(body, absent)| {
            let token = match &body.token {
                Token::Source => json!({"protocol": "source"}),
                Token::Pip(helpers) => json!({"protocol": "pip", "inputs": helpers.iter().map(|helper| self.helper(helper)).collect::<Value>()}),
                Token::LogPip { inputs, inputs_root, sum_root } => json!({
                    "protocol": "log-pip", "inputs_root": self.digest(inputs_root), "sum_root": self.digest(sum_root),
                    "inputs": inputs.iter().map(|input| json!({"parent": self.node(input.parent), "lane": input.lane})).collect::<Value>(),
                }),
            };
            json!({
                "excused": self.nodes(body.excused), "absent": self.nodes(absent), "token": token, "token_bytes": body.token.wire_len(self.suite),
                "coefficients": body.coding.len(), "payload_symbols": body.payload.len(),
            })
        });
        Ok(json!({
            "to": self.node(head.to), "lane": head.lane, "round": round(head.round), "sources": self.nodes(head.sources.iter()),
            "descriptors": head.descriptors.iter().map(|digest| self.digest(digest)).collect::<Value>(), "sigma": hex(&head.sigma), "body": body,
            "payload": head.payload.map(|digest| json!({"digest": hex(&digest.0), "bytes": payload.len()})),
        }))
    }

    fn challenge(&self, challenge: &Challenge) -> Value {
        json!({"round": round(challenge.round), "lane": challenge.lane, "frame": self.digest(&challenge.frame), "positions": challenge.positions})
    }

    fn status(&mut self, status: Status) -> Value {
        let need = |need: &Need| match need {
            Need::Descriptor(digest) => json!({"descriptor": self.digest(digest)}),
            Need::Certificate(id) => json!({"certificate": self.node(*id)}),
            Need::Evidence(id, offset) => json!({"evidence": self.node(*id), "offset": offset}),
        };
        let chunk = |chunk: Chunk| json!({"accused": self.node(chunk.accused), "total": chunk.total, "offset": chunk.offset, "bytes": chunk.bytes.len()});
        json!({
            "to": self.node(status.to), "serial": status.serial, "echo": status.echo, "poll": status.poll,
            "floor": round(status.floor), "limit": round(status.limit), "settled": round(status.settled),
            "lanes": status.lanes.iter().map(|lane| json!({"base": round(lane.base), "bitmap": hex(&lane.bitmap)})).collect::<Value>(),
            "convicted": self.nodes(status.convicted), "needs": status.needs.iter().map(need).collect::<Value>(),
            "chunk": status.chunk.map(chunk), "acks": status.notes.iter().map(|ack| self.note(ack)).collect::<Value>(),
        })
    }

    fn note(&mut self, bytes: &[u8]) -> Value {
        let kind = Kind::of(bytes)
            .ok()
            .map(|(kind, _)| kind)
            .filter(|kind| matches!(kind, Kind::Beacon | Kind::Report | Kind::Account | Kind::Alarm | Kind::Frame));
        self.part(bytes, kind.unwrap_or(Kind::Ack))
    }

    fn report(&self, report: Report) -> Value {
        json!({
            "transmission": report.transmission, "serial": report.serial, "lowest": report.lowest, "room": report.room,
            "echoes": report.echoes.iter().map(|echo| json!({"nonce": echo.nonce.to_string(), "tick": echo.tick})).collect::<Value>(),
            "ack": report.ack.map(ack), "paused": report.paused,
            "contents": report.contents.iter().map(|digest| self.digest(digest)).collect::<Value>(),
            "absent": self.nodes(report.absent),
        })
    }

    /// One with no child is a convicted node.
    fn bar(&self, bar: &Bar) -> Value {
        json!({"from": self.node(bar.parent), "to": (bar.child != NodeId::BROADCAST).then(|| self.node(bar.child))})
    }

    fn alarm(&self, alarm: &Alarm) -> Value {
        let used = |used: &Used| json!({"round": used.round, "descriptor": self.digest(&used.descriptor), "frame": self.helper(&used.helper)});
        json!({"transmission": alarm.transmission, "era": alarm.era, "frames": alarm.frames.iter().map(used).collect::<Value>()})
    }

    fn trace(&mut self, evidence: TraceEvidence) -> Value {
        json!({
            "descriptor": self.part(evidence.descriptor, Kind::Descriptor), "frame": self.part(evidence.stub, Kind::Frame),
            "input_bytes": evidence.inputs.iter().map(|payload| payload.len()).collect::<Value>(),
        })
    }

    fn account(&self, account: &Account) -> Value {
        let received = |it: &Received| {
            json!({
                "parent": self.node(it.parent), "was_silent": it.was_silent, "owed": it.owed, "lacked": it.lacked,
                "skipped": it.skipped, "listed": it.listed, "until": it.until, "lag": it.lag, "kbit": it.kbit,
            })
        };
        let sent = |it: &Sent| {
            json!({
                "child": self.node(it.child), "was_silent": it.was_silent, "owed": it.owed, "short": it.short, "unready": it.unready,
                "unconfirmed": it.unconfirmed, "busy_ms": it.busy_ms, "held_ms": it.held_ms, "kbit": it.kbit,
            })
        };
        json!({
            "transmission": account.transmission, "tick": account.tick, "serial": account.serial, "span_ms": account.span_ms,
            "is_last": account.is_last, "received": account.received.iter().map(received).collect::<Value>(),
            "sent": account.sent.iter().map(sent).collect::<Value>(),
        })
    }

    fn message(&mut self, bytes: &[u8]) -> Result<Value> {
        let envelope = Envelope::parse(bytes)?;
        let mut fields = match envelope.kind {
            Kind::Frame => self.frame(&envelope)?,
            Kind::Descriptor => Descriptor::parse(&envelope).map(|it| {
                json!({"first": round(it.first), "rounds": it.rounds, "generation": it.generation, "length": it.length, "last": it.last, "previous": self.digest(&it.previous), "era": it.era,
                    "bars": it.bars.iter().map(|bar| self.bar(bar)).collect::<Value>()})
            })?,
            Kind::Challenge => self.challenge(&Challenge::parse(&envelope)?),
            Kind::Response => Response::parse(&envelope).map(|it| {
                json!({"challenge": self.challenge(&it.challenge), "opened": it.openings.iter().map(|opening| self.helper(&opening.helper)).collect::<Value>()})
            })?,
            Kind::Status => self.status(Status::parse(&envelope)?),
            Kind::Beacon => beacon(Beacon::parse(&envelope)?),
            Kind::Account => self.account(&Account::parse(&envelope)?),
            Kind::Report => self.report(Report::parse(&envelope)?),
            Kind::Alarm => self.alarm(&Alarm::parse(&envelope)?),
            _ => ack(Ack::parse_v1(&envelope)?),
        };
        let checked = self
            .verifier
            .as_mut()
            .map(|verifier| verifier.authenticate(&envelope).map_or_else(|doubt| doubt.reason(), |()| "good"));
        fields["from"] = self.node(envelope.from);
        fields["manifest"] = json!(hex(&envelope.tag));
        fields["seal"] = json!({"index": envelope.seal.index, "burst": envelope.seal.count, "check": checked.unwrap_or("not checked")});
        Ok(fields)
    }

    /// Something inside another format. Only the kind that belongs there is opened, so nesting is bounded.
    fn part(&mut self, bytes: &[u8], kind: Kind) -> Value {
        let shown = Kind::of(bytes)
            .and_then(|found| if found.0 == kind { self.any(bytes) } else { Err(invalid!("not a {kind:?}")) });
        shown.unwrap_or_else(|cause| json!({"unreadable": cause.to_string()}))
    }

    fn evidence(&mut self, evidence: Evidence) -> Value {
        json!({
            "certificates": evidence.certificates.iter().map(|bytes| self.part(bytes, Kind::Certificate)).collect::<Value>(),
            "descriptors": evidence.descriptors.iter().map(|bytes| self.part(bytes, Kind::Descriptor)).collect::<Value>(),
            "frame": self.part(evidence.frame, Kind::Frame),
            "response": (!evidence.response.is_empty()).then(|| self.part(evidence.response, Kind::Response)),
        })
    }

    /// Its nodes have the ids of its flow.
    fn mesh_evidence(&mut self, bytes: &[u8]) -> Result<Value> {
        let part = |bytes: &[u8]| match Kind::of(bytes) {
            Ok((kind @ (Kind::TraceEvidence | Kind::Descriptor), _)) => self.part(bytes, kind),
            _ => self.part(bytes, Kind::Evidence),
        };
        Ok(json!({"parts": snc::mesh::unpack(bytes)?.1.into_iter().map(part).collect::<Value>()}))
    }

    fn any(&mut self, bytes: &[u8]) -> Result<Value> {
        let (kind, suite) = Kind::of(bytes)?;
        let version = bytes[0];
        self.suite = suite;
        self.version = version;
        let contents = match kind {
            Kind::Manifest => self.manifest(bytes)?,
            Kind::Evidence => self.evidence(Evidence::parse(bytes)?),
            Kind::TraceEvidence => self.trace(TraceEvidence::parse(bytes)?),
            Kind::MeshEvidence => self.mesh_evidence(bytes)?,
            Kind::Generators | Kind::Plan | Kind::Holding | Kind::Links | Kind::Verdict => json!({}),
            Kind::Mesh => mesh(&*Mesh::open_unpinned(bytes)?),
            Kind::Item => Item::peek(bytes).map(|it| {
                json!({"origin": it.origin(), "name": it.name(), "number": it.number(), "length": it.size(), "receivers": it.label().receivers})
            })?,
            Kind::Certificate => {
                self.verifier.iter_mut().for_each(|verifier| _ = verifier.directory_mut().add(bytes));
                self.member(&Certificate::peek(bytes)?)
            }
            _ => self.message(bytes)?,
        };
        let header = json!({"kind": format!("{kind:?}").to_lowercase(), "version": version, "suite": suite.name(), "bytes": bytes.len()});
        Ok([header, contents].iter().filter_map(Value::as_object).flat_map(|fields| fields.clone()).collect())
    }
}

pub fn inspect(path: &Path, manifest: Option<&Path>) -> Result<()> {
    let verifier = manifest.map(|path| files::manifest(path, None, true)).transpose()?.map(Verifier::new);
    terminal::print_json(&files::load(path, limits::MANIFEST, |bytes| {
        Inspector { suite: Suite::Ed25519, version: VERSION_1, verifier }.any(bytes)
    })?)
}
