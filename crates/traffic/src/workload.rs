//! What each request asks for, and for how long.

use std::fmt::{self, Display};
use std::str::FromStr;

use crm_routing::{Bounds, Codec, NamedSla, Sla, Traffic};
use crm_topology::text::{OptionError, Options, one_of};
use crm_topology::units::{Bandwidth, Ratio, Span};
use rand::RngExt;
use rand_distr::Exp1;

use crate::Rng;

/// One value, or a uniform range such as `1m-20m`.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Between<T>(T, T);

impl<T: FromStr<Err: Display> + PartialOrd + Default + Copy> FromStr for Between<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (least, most) = text.split_once('-').unwrap_or((text, text));
        let [least, most] = [least, most].map(|end| end.parse::<T>().map_err(|problem| problem.to_string()));
        let range = Self(least?, most?);
        if T::default() < range.0 && range.0 <= range.1 {
            Ok(range)
        } else {
            Err("must be over zero, the lesser first".into())
        }
    }
}

impl<T: Display> Display for Between<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.0, self.1)
    }
}

impl Between<Span> {
    fn draw(self, rng: &mut Rng) -> Span {
        Span::from_nanos(rng.random_range(self.0.nanos()..=self.1.nanos()))
    }
}

impl Between<Bandwidth> {
    fn draw(self, rng: &mut Rng) -> Bandwidth {
        Bandwidth::from_bps(rng.random_range(self.0.bps()..=self.1.bps()))
    }
}

#[derive(Debug, Clone, PartialEq)]
enum Kind {
    Voice {
        calls: Between<u32>,
        codec: Codec,
        holding: Between<Span>,
    },
    /// Holding times are exponential. An elastic flow's is the time that it would take at its peak rate.
    Flows {
        size: Between<Bandwidth>,
        large: Option<(Ratio, Between<Bandwidth>)>,
        holding: Span,
    },
}

/// Some of the best-connected nodes send more than the rest for long spells.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Servers {
    pub(crate) count: usize,
    pub(crate) boost: f64,
    /// The mean length of a busy or a quiet spell.
    pub(crate) spell: Span,
}

/// `voice`, `flows`, `mixed` or `elastic`, with options. It prints as it was typed.
#[derive(Debug, Clone, PartialEq)]
pub struct Workload {
    text: String,
    kind: Kind,
    latency: Option<Between<Span>>,
    /// The share of requests that have another latency bound, and that bound.
    loose: Option<(Ratio, Span)>,
    /// For the bounds that are not drawn.
    bounds: Bounds,
    starves_under: Option<Bandwidth>,
    pub(crate) servers: Servers,
}

const HALF: Ratio = Ratio::from_trillionths(500_000_000_000);

const fn kilobits(count: u64) -> Bandwidth {
    Bandwidth::from_bps(count * 1_000)
}

type ReadKind = fn(&mut Options<'_>) -> Result<Kind, OptionError>;

/// The voice model of Chpenst, section 6.3.2.
fn voice(options: &mut Options<'_>) -> Result<Kind, OptionError> {
    let calls = options.or("calls", Between(1, 10))?;
    if calls.1 > Traffic::MAX_CALLS {
        return Err(options.error(format_args!("calls must be at most {}", Traffic::MAX_CALLS)));
    }
    let holding = options.or("holding", Between(Span::from_secs(60), Span::from_secs(1_200)))?;
    Ok(Kind::Voice { calls, codec: options.or("codec", Codec::G711)?, holding })
}

/// The flow model of Alabbad and Woodward, section 4.1.2.
fn flows(options: &mut Options<'_>, is_mixed: bool) -> Result<Kind, OptionError> {
    let size = options.or("size", Between(kilobits(100), kilobits(2_000)))?;
    let holding = options.within(
        "holding",
        Span::from_micros(1)..=Span::from_secs(86_400 * 365),
        Span::from_secs(190),
    )?;
    let mut large = None;
    if is_mixed {
        let share = options.within("share", Ratio::ZERO..=Ratio::ONE, HALF)?;
        large = Some((share, options.or("large", Between(kilobits(2_000), kilobits(4_000)))?));
    }
    Ok(Kind::Flows { size, large, holding })
}

/// The elastic model of Casetti and others, section 4.2. The size of a flow is in bits.
fn elastic(options: &mut Options<'_>) -> Result<Kind, OptionError> {
    let range = || kilobits(1)..=kilobits(1_000_000_000);
    let (size, peak) = (
        options.within("size", range(), kilobits(2_500))?,
        options.within("peak", range(), kilobits(1_000))?,
    );
    Ok(Kind::Flows {
        size: Between(peak, peak),
        large: None,
        holding: Span::from_secs_f64(size.fraction_of(peak)),
    })
}

impl FromStr for Workload {
    type Err = OptionError;

    fn from_str(text: &str) -> Result<Self, OptionError> {
        let kinds: [(&str, ReadKind); 4] = [
            ("voice", voice),
            ("flows", |o| flows(o, false)),
            ("mixed", |o| flows(o, true)),
            ("elastic", elastic),
        ];
        let mut options = Options::parse(text, None)?;
        let kind = one_of("kind of traffic", options.name(), &kinds).map_err(OptionError)?(&mut options)?;
        let (mut latency, mut loose, mut bounds, mut starves_under) = (None, None, Bounds::default(), None);
        if options.name().eq_ignore_ascii_case("elastic") {
            starves_under = Some(options.or("starve", kilobits(50))?);
        } else {
            let named = options.get("sla")?.map(NamedSla::bounds);
            let of_voice = (matches!(kind, Kind::Voice { .. }) && named.is_none())
                .then_some(Between(Span::from_millis(100), Span::from_millis(150)));
            latency = options.get("latency")?.or(of_voice);
            bounds = Bounds { loss: options.get("loss")?, ..bounds }.or(named.unwrap_or_default());
            if let Some(bound) = options.get("loose_latency")? {
                loose = Some((options.within("loose_share", Ratio::ZERO..=Ratio::ONE, HALF)?, bound));
            }
        }
        if bounds.loss >= Some(Ratio::ONE) {
            return Err(options.error("loss must be under 100%"));
        }
        let servers = Servers {
            count: options.within("servers", 0..=1_000, 0)?,
            boost: options.within("boost", 1.0..=1_000.0, 10.0)?,
            spell: options.within(
                "spell",
                Span::from_secs(1)..=Span::from_secs(86_400 * 365),
                Span::from_secs(10_800),
            )?,
        };
        let workload =
            Self { text: text.trim().to_owned(), kind, latency, loose, bounds, starves_under, servers };
        // Under overload, flows pile up until they starve, so a lower floor would make a run all but endless.
        let share_of_peak = |floor: Bandwidth| floor.as_f64() / workload.mean_rate(|_| Bandwidth::ZERO);
        if starves_under.is_some_and(|floor| !(0.01..1.0).contains(&share_of_peak(floor))) {
            return Err(options.error("starve must be under the peak rate, and at least 1% of it"));
        }
        options.finish().map(|()| workload)
    }
}

impl Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl Workload {
    /// For elastic traffic, the rate under which a flow is shut down. For any other, none.
    pub fn starves_under(&self) -> Option<Bandwidth> {
        self.starves_under
    }

    /// Whether some nodes are servers, which send more than the rest.
    pub fn has_servers(&self) -> bool {
        self.servers.count > 0
    }

    /// The mean holding time, in seconds.
    pub fn mean_holding(&self) -> f64 {
        match self.kind {
            Kind::Voice { holding, .. } => f64::midpoint(holding.0.as_secs_f64(), holding.1.as_secs_f64()),
            Kind::Flows { holding, .. } => holding.as_secs_f64(),
        }
    }

    /// The mean bandwidth of a request in bit/s, with calls as `size` sizes them.
    pub fn mean_rate(&self, mut size: impl FnMut(&Sla) -> Bandwidth) -> f64 {
        const MAX_SAMPLES: u32 = 100;
        let mean = |range: Between<Bandwidth>| f64::midpoint(range.0.as_f64(), range.1.as_f64());
        match self.kind {
            Kind::Flows { size, large: None, .. } => mean(size),
            Kind::Flows { size, large: Some((share, large)), .. } => {
                mean(size) + share.as_f64() * (mean(large) - mean(size))
            }
            Kind::Voice { calls, codec, .. } => {
                let latency =
                    self.latency.map(|range| Span::from_nanos(range.0.nanos().midpoint(range.1.nanos())));
                let counts = (calls.0..=calls.1).step_by(((calls.1 - calls.0) / MAX_SAMPLES + 1) as usize);
                let rates: Vec<f64> = counts
                    .map(|count| size(&self.sla(silence_suppressed_calls(count, codec), latency)).as_f64())
                    .collect();
                rates.iter().sum::<f64>() / rates.len() as f64
            }
        }
    }

    /// An SLA and a holding time.
    #[inline]
    pub(crate) fn draw(&self, rng: &mut Rng) -> (Sla, Span) {
        let (traffic, holding) = match self.kind {
            Kind::Voice { calls, codec, holding } => {
                (silence_suppressed_calls(rng.random_range(calls.0..=calls.1), codec), holding.draw(rng))
            }
            Kind::Flows { size, large, holding } => {
                let size = large
                    .filter(|(share, _)| rng.random_bool(share.as_f64()))
                    .map_or(size, |(_, large)| large);
                (
                    Traffic::Rate(size.draw(rng)),
                    Span::from_secs_f64(holding.as_secs_f64() * rng.sample::<f64, _>(Exp1)),
                )
            }
        };
        let loose = self.loose.filter(|(share, _)| rng.random_bool(share.as_f64())).map(|(_, bound)| bound);
        let latency = self.latency.map(|range| range.draw(rng));
        (self.sla(traffic, loose.or(latency)), holding.max(Span::from_nanos(1)))
    }

    fn sla(&self, traffic: Traffic, latency: Option<Span>) -> Sla {
        Sla { traffic, bounds: Bounds { latency, ..Bounds::default() }.or(self.bounds) }
    }
}

fn silence_suppressed_calls(count: u32, codec: Codec) -> Traffic {
    Traffic::Calls { count, codec, silence_suppression: true }
}
