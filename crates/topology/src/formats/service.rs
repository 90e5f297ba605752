//! The columns and attributes that say whether a link, a node or a demand is in service.

use super::attributes::is_absent;
use super::options::ReadOptions;
use crate::text::{Heading, Remarks, parse_flag, quoted};
use crate::units::When;

const IN_SERVICE: &str = "up upup active connected inservice is enabled ok operational live production prod \
                          current online installed ready running existing lit inuse approved confirmed";
const OUT_OF_SERVICE: &str = "down updown downdown admindown inactive disconnected outofservice oos disabled \
                              shutdown offline failed faulty maintenance outofmaintenance testing planned future \
                              proposed ordered pending staged inventory provisioning underconstruction \
                              deprovisioning decommissioning decommissioned retired ceased cancelled canceled \
                              deleted removed draft rejected";

/// What a column or an attribute says of service.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Service {
    /// A word such as `up` or `planned`.
    Status,
    /// A status if its value is one, and otherwise perhaps part of an address.
    State,
    /// The date from which it is in service, or whether it is.
    From,
    /// The date at which it is taken out, or whether it has been.
    Until,
}

impl Service {
    pub(crate) fn of(heading: &Heading) -> Option<Self> {
        Some(match heading.key.as_str() {
            "status"
            | "operstatus"
            | "operationalstatus"
            | "operstate"
            | "operationalstate"
            | "adminstatus"
            | "administrativestatus"
            | "adminstate"
            | "administrativestate"
            | "circuitstatus"
            | "linkstate"
            | "enabled"
            | "active"
            | "isactive"
            | "up" => Self::Status,
            "state" => Self::State,
            "inservice" | "inservicedate" | "inservicefrom" | "readyforservice" | "rfs" | "rfsdate"
            | "validfrom" | "availablefrom" | "activefrom" | "startdate" | "golive" | "golivedate" => {
                Self::From
            }
            "disabled" | "down" | "shutdown" | "outofservice" | "outofservicedate" | "validuntil"
            | "validto" | "availableuntil" | "activeuntil" | "enddate" | "decommissioned"
            | "decommissiondate" | "retired" | "ceasedate" => Self::Until,
            _ => return None,
        })
    }

    /// Whether `value` takes a `thing` out of service. If it does, `remarks` say so.
    pub(crate) fn rules_out(
        self,
        thing: &str,
        (title, value, line): (&str, &str, usize),
        options: &ReadOptions,
        remarks: &mut Remarks,
    ) -> Result<bool, String> {
        let advice =
            || format!("to leave it unread, add {} to the file's name", quoted(&format!(":ignore={title}")));
        let is_out = match (self, is_up(value), &options.clock) {
            _ if is_absent(value) => false,
            (Self::Until, ..) if let Ok(flag) = parse_flag(value) => flag,
            (Self::Status | Self::State | Self::From, Some(is_up), _) => !is_up,
            (Self::Status, None, _) => {
                return Err(format!(
                    "{} is no known status, such as up, down or planned; {}",
                    quoted(value),
                    advice()
                ));
            }
            (Self::State, None, _) | (_, _, None) => {
                remarks.unread("statuses and dates", title);
                false
            }
            (Self::From | Self::Until, _, Some(clock)) => {
                let when =
                    When::parse(value, Some(clock)).map_err(|problem| format!("{problem}; {}", advice()))?;
                let is_to_come = clock.instant(when) > clock.now();
                if is_to_come {
                    let message =
                        format_args!("{} counts only when the file is read; reload it then", quoted(title));
                    remarks.note("future date", line, message);
                }
                is_to_come == (self == Self::From)
            }
        };
        if is_out {
            let message =
                format_args!("the {thing} is left out, since its {} is {}", quoted(title), quoted(value));
            remarks.note(thing, line, message);
        }
        Ok(is_out)
    }
}

fn is_up(status: &str) -> Option<bool> {
    let word: String = status.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect();
    let is_among = |words: &str| words.split(' ').any(|known| known == word);
    parse_flag(status)
        .ok()
        .or(is_among(IN_SERVICE).then_some(true))
        .or(is_among(OUT_OF_SERVICE).then_some(false))
}
