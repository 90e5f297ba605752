//! Fills real backbones with the requests of `mpls-crm load --traffic voice --seed 5`, through the router alone.
//!
//! It times the search beside LEMON's, and fails if an oracle finds a refusal false or an offer that does not fit.
//! `CRM_BENCH_TOPOLOGIES` names the folder of networks. An argument picks the rows whose names contain it. Variables:
//!
//! - `CRM_BENCH_SAMPLE`: the oracle checks the cost for one request in so many (100), and none if it is 0.
//! - `CRM_BENCH_REFUSAL_SAMPLE`: the same for refusals and their offers (1).
//! - `CRM_BENCH_LIVE`: a call is released once so many later requests have come (never).
//! - `CRM_BENCH_SCHEME`: the scheme (`optimal`). The oracle knows only the linear cost.

#[expect(dead_code, reason = "only LEMON is raced")]
#[path = "../../routing/benches/peers/drivers.rs"]
mod drivers;
#[path = "../../routing/tests/routing/oracle.rs"]
mod oracle;

use std::collections::VecDeque;
use std::path::Path;
use std::process::ExitCode;
use std::str::FromStr;
use std::sync::Arc;

use cpu_time::ThreadTime;
use crm_routing::{Ask, Bounds, Budget, Disjoint, Miss, Mode, Room, Route, Router, Settings, Sla};
use crm_topology::formats::{ReadOptions, read};
use crm_topology::units::{Bandwidth, Span, Time};
use crm_topology::{LinkId, Topology};
use crm_traffic::{Arrival, Arrivals, Pairs, Stream};

use drivers::{Driver, LEMON, Outcome, Request};
use oracle::Oracle;

#[global_allocator]
static HEAP: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ROWS: [(&str, &str, usize); 4] = [
    ("nodelink/backbone-europe.json", "1G", 100_000),
    ("zoo/Kdl.gml", "1G", 100_000),
    ("nodelink/backbone-world.json", "100G", 30_000),
    ("nodelink/backbone-world.json", "1G", 20_000),
];
/// The router and LEMON alternate this often, so that other work on the machine slows them alike.
const ROUNDS: usize = 20;
/// LEMON searches for one request in so many, on the empty network.
const LEMON_SAMPLE: usize = 20;

const PROTECTED: usize = 1_000;

type Offer = Option<(Option<u64>, Option<Span>)>;
type Answer = Result<Route, (Miss, Offer)>;

fn setting<T: FromStr>(variable: &str, default: T) -> Outcome<T> {
    let parse = |text: String| text.parse().map_err(|_| format!("{variable} cannot be {text:?}").into());
    std::env::var(variable).map_or(Ok(default), parse)
}

/// A router, and what is booked.
struct Network {
    router: Router,
    free: Vec<Bandwidth>,
    /// The routes of the latest requests, if calls are released.
    booked: VecDeque<Option<Route>>,
    live: usize,
}

impl Network {
    fn new(topology: &Arc<Topology>) -> Outcome<Self> {
        let free: Vec<_> = topology.links().map(|(_, link)| link.properties.capacity).collect();
        let mut settings = Settings::default();
        settings.scheme = setting("CRM_BENCH_SCHEME", settings.scheme)?;
        let router = Router::new(topology.clone(), free.clone(), &settings);
        Ok(Self { router, free, booked: VecDeque::new(), live: setting("CRM_BENCH_LIVE", 0)? })
    }

    fn ask(&mut self, arrival: &Arrival, sla: &Sla) -> Ask {
        let [source, destination] = arrival.ends;
        Ask { source, destination, need: self.router.need(sla), two_way: false }
    }

    /// Does for one request all that the ledger asks of the router.
    fn answer(&mut self, arrival: &Arrival, mode: Mode) -> Answer {
        self.router.begin(Budget::new(mode, None));
        let (ask, room) = (self.ask(arrival, &arrival.sla), Room::new(&self.free));
        let route = self.router.choose(&ask, &room, Time::ZERO, mode);
        route.map_err(|miss| (miss, self.router.counter_offer(&ask, &arrival.sla, &room, true)))
    }

    fn book(&mut self, route: Option<Route>) {
        for route in route.iter() {
            route.links.iter().for_each(|link| self.free[link.index()] -= route.bandwidth);
        }
        if self.live > 0 {
            self.booked.push_back(route);
        }
        if self.booked.len() > self.live
            && let Some(ended) = self.booked.pop_front().flatten()
        {
            ended.links.iter().for_each(|link| self.free[link.index()] += ended.bandwidth);
        }
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |sum, value| sum + value) / values.len().max(1) as f64
}

fn most(values: &[f64]) -> f64 {
    values.iter().copied().fold(0.0, f64::max)
}

/// Times the whole run, with the making of the router, beside LEMON.
fn race(topology: &Arc<Topology>, arrivals: &[Arrival], lemon: &Driver) -> Outcome<()> {
    let start = ThreadTime::now();
    let mut network = Network::new(topology)?;
    let built = start.elapsed().as_secs_f64();
    let request = |&Arrival { ends: [source, destination], .. }: &Arrival| Request {
        source,
        destination,
        bandwidth: Bandwidth::from_bps(1),
        latency: None,
    };
    let requests: Vec<Request> = arrivals.iter().step_by(LEMON_SAMPLE).map(request).collect();
    let mut lemon = lemon.start(topology, &network.free, &requests)?;
    let (mut ours, mut theirs) = (built, 0.0);
    for (round, arrivals) in arrivals.chunks(arrivals.len() / ROUNDS).enumerate() {
        let start = ThreadTime::now();
        for arrival in arrivals {
            let answer = network.answer(arrival, Mode::Live);
            network.book(answer.ok());
        }
        ours += start.elapsed().as_secs_f64();
        theirs += lemon.run(requests.len() * round / ROUNDS..requests.len() * (round + 1) / ROUNDS)?.seconds;
    }
    let (ours, theirs) = (ours * 1e6 / arrivals.len() as f64, theirs * 1e6 / requests.len() as f64);
    let (ratio, built) = (theirs / ours, built * 1e3);
    println!(
        "  speed     {ours:.1} us a request, LEMON {theirs:.1} us: {ratio:.1}x; router built in {built:.1} ms"
    );
    Ok(())
}

/// What the oracle makes of some refusals.
#[derive(Default)]
struct Verdicts {
    checked: usize,
    false_refusals: usize,
    offers: usize,
    /// Offers that the oracle or the router does not admit.
    false_offers: usize,
    /// Refusals for which a larger amount fits than was offered, or a latency 5% under that offered.
    poor_offers: usize,
}

impl Verdicts {
    fn check(&mut self, network: &mut Network, oracle: &Oracle, arrival: &Arrival, offer: Offer) {
        let (sla, mut taken_up) = (arrival.sla, *arrival);
        let with_amount = |amount| Sla { traffic: sla.traffic.with_amount(amount), ..sla };
        let within = |latency| Sla { bounds: Bounds { latency: Some(latency), ..sla.bounds }, ..sla };
        let fits = |network: &mut Network, sla: Sla| {
            oracle.least_rate(&network.ask(arrival, &sla), &network.free).is_some()
        };
        self.checked += 1;
        self.false_refusals += usize::from(fits(network, sla));
        let Some((amount, latency)) = offer else { return };
        for offered in amount.map(with_amount).into_iter().chain(latency.map(within)) {
            taken_up.sla = offered;
            self.offers += 1;
            self.false_offers +=
                usize::from(!fits(network, offered) || network.answer(&taken_up, Mode::Trial).is_err());
        }
        let tighter =
            latency.map_or(Span::from_secs(3_600), |latency| Span::from_nanos(latency.nanos() / 20 * 19));
        let better = [with_amount(amount.unwrap_or(0) + 1), within(tighter)];
        self.poor_offers += usize::from(better.into_iter().any(|sla| fits(network, sla)));
    }
}

/// Runs the requests again, and times admissions and refusals apart. Each time includes a reading of the clock.
fn compare_refusals(topology: &Arc<Topology>, arrivals: &[Arrival]) -> Outcome<()> {
    let mut network = Network::new(topology)?;
    // Admissions, and then refusals.
    let (mut micros, mut steps) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
    for arrival in arrivals {
        let start = ThreadTime::now();
        let answer = network.answer(arrival, Mode::Live);
        micros[usize::from(answer.is_err())].push(start.elapsed().as_secs_f64() * 1e6);
        steps[usize::from(answer.is_err())].push(network.router.steps() as f64);
        network.book(answer.ok());
    }
    for (title, (micros, steps)) in ["admitted", "refused"].iter().zip(micros.iter().zip(&steps)) {
        let (count, time, slowest) = (steps.len(), mean(micros), most(micros));
        let (steps, longest) = (mean(steps), most(steps));
        println!(
            "  {title:<9} {count}: {time:.1} us and {steps:.0} steps each; at most {slowest:.0} us, {longest} steps"
        );
    }
    println!("  a refusal takes as long as {:.1} admissions", mean(&micros[1]) / mean(&micros[0]));
    protect(&mut network, arrivals);
    Ok(())
}

/// Runs the requests once more, and has the oracle check the answers.
fn audit(topology: &Arc<Topology>, arrivals: &[Arrival]) -> Outcome<()> {
    let (sample, refusal_sample) =
        (setting("CRM_BENCH_SAMPLE", 100)?, setting("CRM_BENCH_REFUSAL_SAMPLE", 1)?);
    let (mut network, oracle) = (Network::new(topology)?, Oracle::new(topology));
    let (mut gaps, mut verdicts, mut limited) = (Vec::new(), Verdicts::default(), 0);
    for (number, arrival) in arrivals.iter().enumerate() {
        let is_sampled = |one_in: usize| number.checked_rem(one_in) == Some(0);
        let answer = network.answer(arrival, Mode::Live);
        match &answer {
            Ok(route) if is_sampled(sample) => {
                let share = |link: &LinkId| route.bandwidth.as_f64() / network.free[link.index()].as_f64();
                let cost: f64 = route.links.iter().map(share).sum();
                let least = oracle.least_cost(&network.ask(arrival, &arrival.sla), &network.free, cost);
                gaps.push((cost / least - 1.0) * 100.0);
            }
            Err((Miss::SearchLimit, _)) => limited += 1,
            Err((_, offer)) if is_sampled(refusal_sample) => {
                verdicts.check(&mut network, &oracle, arrival, *offer)
            }
            _ => {}
        }
        network.book(answer.ok());
    }
    let Verdicts { checked, false_refusals, offers, false_offers, poor_offers } = verdicts;
    println!("  refusals  {limited} search_limit; {false_refusals} false of {checked}");
    println!("  offers    {false_offers} false of {offers}; {poor_offers} could be better");
    let (gap, worst, count, unproven) =
        (mean(&gaps), most(&gaps), gaps.len(), network.router.effort().unproven);
    println!("  cost      {gap:.2}% over the least, at worst {worst:.1}%, of {count}; {unproven} unproven");
    if limited + false_refusals + false_offers > 0 { Err("some answers are wrong".into()) } else { Ok(()) }
}

/// Asks for node-disjoint pairs, on the network as the run has left it.
fn protect(network: &mut Network, arrivals: &[Arrival]) {
    let (mut micros, mut admitted, mut limited) = (Vec::new(), 0, 0);
    for arrival in &arrivals[..PROTECTED] {
        let (ask, start) = (network.ask(arrival, &arrival.sla), ThreadTime::now());
        network.router.begin(Budget::new(Mode::Trial, None));
        let pair = network.router.pair(&ask, &Room::new(&network.free), Disjoint::Node);
        micros.push(start.elapsed().as_secs_f64() * 1e6);
        (admitted, limited) =
            (admitted + usize::from(pair.is_ok()), limited + usize::from(pair == Err(Miss::SearchLimit)));
    }
    let (time, slowest) = (mean(&micros), most(&micros));
    println!(
        "  protected {admitted} of {PROTECTED}: {time:.0} us each; at most {slowest:.0} us; {limited} search_limit"
    );
}

fn run() -> Outcome<()> {
    let Ok(folder) = std::env::var("CRM_BENCH_TOPOLOGIES") else {
        eprintln!(
            "skipped: set CRM_BENCH_TOPOLOGIES to the folder of networks that docs/search.md describes"
        );
        return Ok(());
    };
    let filter = std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    let lemon = LEMON.build()?;
    for (file, capacity, count) in ROWS {
        let title = format!("{file} {capacity}");
        if !title.contains(&filter) {
            continue;
        }
        let path = Path::new(&folder).join(file);
        let bytes = std::fs::read(&path).map_err(|error| format!("{}: {error}", path.display()))?;
        let topology = Arc::new(read(&bytes, &ReadOptions::new(Some(capacity.parse()?), None))?.topology);
        let stream = Stream::new(&"voice".parse()?, Arrivals::default(), &Pairs::of(&topology)?, 1_000.0, 5);
        let arrivals: Vec<Arrival> = stream.take(count).collect();
        println!("{title}: {} nodes, {count} requests", topology.node_count());
        race(&topology, &arrivals, &lemon)?;
        compare_refusals(&topology, &arrivals)?;
        audit(&topology, &arrivals)?;
    }
    Ok(())
}

fn main() -> ExitCode {
    run().inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
