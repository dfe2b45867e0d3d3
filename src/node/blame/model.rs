//! Checks the ledgers and the inquiry, as the node runs them, over every run of a small network.
//!
//! Rounds pass through the links in order. An honest link loses or delays a round, an honest node restarts, or an
//! account is lost or outdated, a bounded number of times in all. The one faulty node does anything on its links, and
//! says anything of them. `docs/guide/threat-model.md` has the bounds.

use super::finding::{Finding, Link};
use super::inquiry::Inquiry;
use crate::manifest::NodeId;
use crate::node::hop::ledger::{Dispatch, Intake};
use crate::small_map::SmallMap;
use crate::wire::{Account, Received, Round, Sent};
use stateright::{Checker, Model, Property};
use std::collections::BTreeMap;

const CHAIN: &[(u64, u64)] = &[(1, 2), (2, 3), (3, 4)];
const DIAMOND: &[(u64, u64)] = &[(1, 2), (1, 3), (2, 4), (3, 4), (4, 5)];
const BUTTERFLY: &[(u64, u64)] = &[(1, 2), (1, 3), (2, 4), (3, 4), (2, 5), (4, 5), (3, 6), (4, 6)];
/// What a faulty node can say of a link: see [`Network::claim`].
#[derive(Clone, Copy, Debug)]
enum Claims {
    All,
    /// One of each outcome for the link itself. The butterfly's inner node has four links, and too many ways with all.
    Typical,
}

impl Claims {
    const SILENT: usize = 32;

    fn of(self, is_child: bool) -> Vec<usize> {
        match self {
            Self::All => (0..=Self::SILENT).collect(),
            Self::Typical if is_child => {
                vec![0, 0b00011, 0b01001, 0b01100, 0b01101, 0b11000, 0b11001, 0b11101, Self::SILENT]
            }
            Self::Typical => vec![0, 0b01000, 0b10000, 0b10010, 0b10101, 0b11101, Self::SILENT],
        }
    }
}

/// The checker takes each of these away in turn, to show that it is needed.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Rule {
    /// Two ends are compared only once the parent's account covers the rounds that the child speaks of.
    SameRounds,
    /// A parent does not answer for the rounds that it had no inputs for.
    InputsExcuse,
    /// Frames that list an absence count as a shortfall.
    ListsCount,
    /// A finding names the link where its shortfall was felt, too.
    FeltAt,
}

impl Rule {
    /// Takes the rule away from the real inquiry, by cancelling the figure that it reads.
    fn cancel(self, account: &mut Account) {
        match self {
            Self::SameRounds => account.received.iter_mut().for_each(|it| it.until = 0),
            Self::InputsExcuse => account.sent.iter_mut().for_each(|it| it.unready += it.short),
            Self::ListsCount => account.received.iter_mut().for_each(|it| it.listed = 0),
            Self::FeltAt => {}
        }
    }
}

const SOURCE: NodeId = NodeId(1);
const SPAN_MS: u64 = 1000;

fn round(index: u64) -> Round {
    Round { transmission: 1, index }
}

/// What becomes of one round on one link.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Arrives,
    /// It arrives, but its confirmation is lost, and the parent gives it up.
    Unconfirmed,
    /// The child goes on without it, and declines it.
    Late,
    /// It is lost or never sent, and the parent's floor passes it.
    Dropped,
    /// A faulty parent's frame lists an absence.
    Lists,
}

#[derive(Clone, Debug, PartialEq)]
enum Action {
    Pass(Fate),
    Restart(NodeId),
    /// Which of a node's accounts the source ends up with: the one after this many rounds, or none.
    Deliver(Option<usize>),
    /// What the faulty node says of one of its links.
    Claim(usize),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct State {
    /// Rounds times links so far; then one step for each node's account, and one for each claim.
    step: usize,
    mishaps: usize,
    restarted: Option<NodeId>,
    ledgers: Vec<(Dispatch, Intake)>,
    /// Whether each link has brought this round in time.
    brought: Vec<bool>,
    /// The accounts after each round.
    history: Vec<BTreeMap<NodeId, Account>>,
    at_source: BTreeMap<NodeId, Account>,
    /// The honest nodes that the faulty one has cost a round, or a part of one.
    victims: Vec<NodeId>,
}

#[derive(Clone)]
struct Network {
    links: Vec<Link>,
    nodes: usize,
    faulty: NodeId,
    rounds: usize,
    most_mishaps: usize,
    claims: Claims,
    without: Option<Rule>,
}

impl Network {
    fn faulty_links(&self) -> Vec<Link> {
        self.links.iter().copied().filter(|link| self.is_faulty(*link)).collect()
    }

    fn is_faulty(&self, (parent, child): Link) -> bool {
        parent == self.faulty || child == self.faulty
    }

    fn passes(&self) -> usize {
        self.rounds * self.links.len()
    }

    /// Whether each input of the node has come in this round.
    fn inputs(&self, state: &State, node: NodeId) -> Vec<bool> {
        self.links.iter().zip(&state.brought).filter(|(link, _)| link.1 == node).map(|(_, has)| *has).collect()
    }

    fn pass(&self, state: &mut State, fate: Fate) {
        let (at, index) = (state.step % self.links.len(), (state.step / self.links.len()) as u64);
        let ((parent, child), inputs) = (self.links[at], self.inputs(state, self.links[at].0));
        let is_whole = if parent == self.faulty { fate != Fate::Lists } else { !inputs.contains(&false) };
        let is_ready = parent == self.faulty || inputs.is_empty() || inputs.contains(&true);
        let fate = if is_ready { fate } else { Fate::Dropped };
        let (dispatch, intake) = &mut state.ledgers[at];
        intake.open(round(index));
        if is_ready && is_whole {
            dispatch.note(round(index)).is_whole = true;
        }
        if is_ready {
            dispatch.note(round(index)).is_ready = true;
        }
        state.brought[at] = !matches!(fate, Fate::Late | Fate::Dropped);
        if state.brought[at] {
            intake.note_frame(round(index), true, !is_whole);
        }
        if !matches!(fate, Fate::Unconfirmed | Fate::Dropped) {
            dispatch.note(round(index)).confirmed_lanes += 1;
        }
        dispatch.close(round(index + 1), 1);
        intake.note_floor(round(index)..round(index + 1), |_| fate == Fate::Dropped);
        intake.close(round(index + 1), 1);
        if parent == self.faulty && !(state.brought[at] && is_whole) && !state.victims.contains(&child) {
            state.victims.push(child);
        }
        if at + 1 == self.links.len() {
            state.history.push(self.accounts(state));
            state.brought.fill(false);
        }
    }

    fn accounts(&self, state: &State) -> BTreeMap<NodeId, Account> {
        let mut accounts = BTreeMap::<NodeId, Account>::new();
        for (&(parent, child), (dispatch, intake)) in self.links.iter().zip(&state.ledgers) {
            accounts.entry(parent).or_default().sent.push(Sent { child, ..dispatch.figures(1) });
            // A link that is a round behind has a round of lag, and one that keeps up may have some too.
            let received = intake.figures(1);
            accounts.entry(child).or_default().received.push(Received { parent, lag: 1 + received.lacked, ..received });
        }
        accounts.values_mut().for_each(|account| account.span_ms = SPAN_MS);
        accounts
    }

    /// The inquiry compares figures only with each other and with half of each other, so the two extremes of each
    /// stand for all. Each bit of `claim` picks one.
    fn claim(&self, state: &mut State, (parent, child): Link, claim: usize) {
        let Some(account) = state.at_source.get_mut(&self.faulty) else { return };
        let (bit, owed) = (|at: usize| (claim >> at & 1) as u64, self.rounds as u64);
        let was_silent = claim == Claims::SILENT;
        if child == self.faulty {
            let (lacked, skipped, listed, until) = (bit(0) * owed, bit(1) * owed, bit(2) * owed, bit(3) * (owed + 1));
            account.received.push(Received {
                parent,
                was_silent,
                owed,
                lacked,
                skipped,
                listed,
                until,
                lag: 9 * bit(4),
                kbit: 0,
            });
        } else {
            let (short, unready, unconfirmed, held_ms) =
                (bit(0) * owed, bit(1) * owed, bit(2) * owed, bit(3) * SPAN_MS);
            account.sent.push(Sent {
                child,
                was_silent,
                owed: bit(4) * owed,
                short,
                unready,
                unconfirmed,
                held_ms,
                ..Sent::default()
            });
        }
    }

    /// The findings, once the run is over.
    fn findings(&self, state: &State) -> Option<Vec<Finding>> {
        let is_open = |link| self.links.contains(&link);
        if state.step < self.passes() + self.nodes + self.faulty_links().len() {
            return None;
        }
        let mut accounts = SmallMap::from_iter(state.at_source.clone());
        if let Some(rule) = self.without {
            accounts.values_mut().for_each(|account| rule.cancel(account));
        }
        Some(Inquiry { accounts: &accounts, is_open: &is_open, feeds: &|_, _| true }.findings(0))
    }

    fn is_fair(&self, state: &State) -> bool {
        let findings = self.findings(state).unwrap_or_default();
        findings.iter().all(|it| !it.kind.is_blame() || self.is_faulty((it.parent, it.child)))
    }

    /// If a victim's latest account reaches the source, and it has not forgotten, a link of the faulty node is named.
    fn names_the_fault(&self, state: &State) -> bool {
        let Some(findings) = self.findings(state) else { return true };
        let is_heard = |victim: &NodeId| {
            state.at_source.get(victim).is_some_and(|it| it.is_last) && state.restarted != Some(*victim)
        };
        let is_felt = |it: &Finding| self.is_faulty(it.felt_at) && self.without != Some(Rule::FeltAt);
        !state.victims.iter().any(is_heard)
            || findings.iter().any(|it| self.is_faulty((it.parent, it.child)) || is_felt(it))
    }
}

impl Model for Network {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        let links = self.links.len();
        vec![State { ledgers: vec![Default::default(); links], brought: vec![false; links], ..State::default() }]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        let may_fail = state.mishaps < self.most_mishaps;
        if state.step < self.passes() {
            let link = self.links[state.step % self.links.len()];
            actions.push(Action::Pass(Fate::Arrives));
            if may_fail || self.is_faulty(link) {
                actions.extend([Fate::Unconfirmed, Fate::Late, Fate::Dropped].map(Action::Pass));
            }
            actions.extend((link.0 == self.faulty).then_some(Action::Pass(Fate::Lists)));
            if may_fail && state.restarted.is_none() && state.step > 0 && state.step.is_multiple_of(self.links.len()) {
                actions
                    .extend((1..self.nodes).map(NodeId::at).filter(|node| *node != self.faulty).map(Action::Restart));
            }
        } else if let Some(node) = Some(state.step - self.passes()).filter(|at| *at < self.nodes).map(NodeId::at) {
            actions.push(Action::Deliver(Some(self.rounds - 1)));
            if node == self.faulty || (may_fail && node != SOURCE) {
                actions.push(Action::Deliver(None));
            }
            if may_fail && node != self.faulty {
                actions.extend((0..self.rounds - 1).map(|older| Action::Deliver(Some(older))));
            }
        } else if state.step < self.passes() + self.nodes + self.faulty_links().len() {
            let (_, child) = self.faulty_links()[state.step - self.passes() - self.nodes];
            actions.extend(self.claims.of(child == self.faulty).into_iter().map(Action::Claim));
        }
    }

    fn next_state(&self, last: &State, action: Action) -> Option<State> {
        let mut state = last.clone();
        match action {
            Action::Pass(fate) => {
                let link = self.links[state.step % self.links.len()];
                state.mishaps += usize::from(fate != Fate::Arrives && !self.is_faulty(link));
                self.pass(&mut state, fate);
            }
            Action::Restart(node) => {
                for (link, (dispatch, intake)) in self.links.iter().zip(&mut state.ledgers) {
                    if link.0 == node {
                        *dispatch = Dispatch::default();
                    } else if link.1 == node {
                        *intake = Intake::default();
                    }
                }
                return Some(State { mishaps: state.mishaps + 1, restarted: Some(node), ..state });
            }
            Action::Deliver(which) => {
                let (node, is_last) = (NodeId::at(state.step - self.passes()), which == Some(self.rounds - 1));
                state.mishaps += usize::from(!is_last && node != self.faulty);
                let blank = Account { span_ms: SPAN_MS, ..Account::default() };
                let account =
                    which.map(|at| if node == self.faulty { blank } else { state.history[at][&node].clone() });
                state.at_source.extend(account.map(|account| (node, Account { is_last, ..account })));
                if node.index() + 1 == self.nodes {
                    // Runs that end in the same accounts are one from here on.
                    let State { step, at_source, victims, restarted, .. } = state;
                    state = State { step, at_source, victims, restarted, ..State::default() };
                }
            }
            Action::Claim(claim) => {
                let link = self.faulty_links()[state.step - self.passes() - self.nodes];
                self.claim(&mut state, link, claim);
            }
        }
        state.step += 1;
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![Property::always("fairness", Self::is_fair), Property::always("blame", Self::names_the_fault)]
    }
}

/// The properties that fail, with any one relay or sink as the faulty node.
fn check(links: &[(u64, u64)], rounds: usize, most_mishaps: usize, without: Option<Rule>) -> Vec<&'static str> {
    let links = Vec::from_iter(links.iter().map(|(parent, child)| (NodeId(*parent), NodeId(*child))));
    let (nodes, mut broken, mut states) = (links.iter().map(|link| link.1.index() + 1).max().unwrap(), Vec::new(), 0);
    let claims = if links.len() < BUTTERFLY.len() { Claims::All } else { Claims::Typical };
    for faulty in (1..nodes).map(NodeId::at) {
        let network = Network { links: links.clone(), nodes, faulty, rounds, most_mishaps, claims, without };
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        let checker =
            network.checker().threads(threads).finish_when(stateright::HasDiscoveries::AnyFailures).spawn_dfs().join();
        broken.extend(checker.discoveries().into_keys());
        states += checker.unique_state_count();
        if !broken.is_empty() {
            break;
        }
    }
    println!(
        "{} links, {rounds} rounds, {most_mishaps} mishaps, without {without:?}: {states} states, broken {broken:?}",
        links.len()
    );
    broken
}

#[test]
fn the_rules_hold_on_a_chain() {
    assert_eq!(check(CHAIN, 1, 1, None), [""; 0]);
}

#[test]
fn each_rule_is_needed() {
    assert_eq!(check(CHAIN, 1, 0, Some(Rule::InputsExcuse)), ["fairness"]);
    assert_eq!(check(CHAIN, 1, 0, Some(Rule::ListsCount)), ["blame"]);
    assert_eq!(check(CHAIN, 2, 2, Some(Rule::SameRounds)), ["fairness"]);
    assert_eq!(check(CHAIN, 1, 1, Some(Rule::FeltAt)).len(), 1);
}

#[test]
#[ignore = "`make model` runs it"]
fn the_rules_hold_on_a_chain_a_diamond_and_the_butterfly() {
    assert_eq!(check(CHAIN, 2, 3, None), [""; 0]);
    assert_eq!(check(DIAMOND, 1, 2, None), [""; 0]);
    assert_eq!(check(BUTTERFLY, 1, 1, None), [""; 0]);
}
