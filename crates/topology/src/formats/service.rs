//! The columns and attributes that say whether a link, a node or a demand is in service.

use super::attributes::is_absent;
use super::options::ReadOptions;
use crate::text::{Heading, Remarks, parse_flag, quoted};
use crate::units::When;

const IN_SERVICE: &str = "up upup active connected inservice is enabled ok operational live production prod \
                          current online installed ready running existing lit inuse approved confirmed degraded";
const OUT_OF_SERVICE: &str = "down updown downdown admindown inactive disconnected outofservice oos disabled \
                              shutdown offline failed faulty maintenance outofmaintenance testing planned future \
                              proposed ordered pending staged inventory provisioning underconstruction \
                              deprovisioning decommissioning decommissioned retired ceased cancelled canceled \
                              deleted removed draft rejected preparingmaintenance";

/// What may stand before `status` or `state` in a title. The Topology Zoo's `LinkStatus` is not read, so that its
/// networks keep their published sizes.
const STATUS_OF: &str = "oper operational admin administrative circuit service port interface line cable connection \
                         current lifecycle deployment provisioning install build node site device";
/// Titles, without a leading `is`, that other programs also use for other things.
const STATES: &str = "state lifecycle phase stage oper operational inuse available live online lit";
const STARTS: &str = "start installed installdate installationdate activated activationdate commissioned \
                      commissioningdate effectivefrom effectivedate deliverydate";
const ENDS: &str = "end until expires expiry expirydate expirationdate terminates terminationdate disconnectdate \
                    decommissioningdate retirementdate";
const OUTAGES: &str = "planned proposed maintenance inmaintenance undermaintenance failed drained deleted";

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
    /// [`Self::From`] if its value is a date.
    Start,
    /// [`Self::Until`] if its value is a date.
    End,
    /// Whether it is out of service, if its value is yes or no.
    Outage,
}

impl Service {
    pub(crate) fn of(heading: &Heading) -> Option<Self> {
        let key = heading.key.strip_prefix("is").unwrap_or(&heading.key);
        let subject = key.strip_suffix("status").or(key.strip_suffix("state"));
        Some(match key {
            "status" | "linkstate" | "enabled" | "active" | "up" => Self::Status,
            _ if subject.is_some_and(|subject| is_among(STATUS_OF, subject)) && key != "sitestate" => {
                Self::Status
            }
            _ if is_among(STATES, key) => Self::State,
            _ if is_among(STARTS, key) => Self::Start,
            _ if is_among(ENDS, key) => Self::End,
            _ if is_among(OUTAGES, key) => Self::Outage,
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
            (Self::Until | Self::Outage, ..) if let Ok(flag) = parse_flag(value) => flag,
            (Self::Status | Self::State | Self::From, Some(is_up), _) => !is_up,
            (Self::Status, None, _) => {
                return Err(format!(
                    "{} is no known status, such as up, down or planned; {}",
                    quoted(value),
                    advice()
                ));
            }
            (Self::From | Self::Until | Self::Start | Self::End, _, Some(clock))
                if matches!(self, Self::From | Self::Until)
                    || matches!(When::parse(value, Some(clock)), Ok(When::At(_))) =>
            {
                let when =
                    When::parse(value, Some(clock)).map_err(|problem| format!("{problem}; {}", advice()))?;
                let is_to_come = clock.instant(when) > clock.now();
                if is_to_come {
                    let message =
                        format_args!("{} counts only when the file is read; reload it then", quoted(title));
                    remarks.note("future date", line, message);
                }
                is_to_come == matches!(self, Self::From | Self::Start)
            }
            _ => {
                remarks.unread("statuses and dates", title);
                false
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
    parse_flag(status).ok().or(is_among(IN_SERVICE, &word).then_some(true)).or(is_among(
        OUT_OF_SERVICE,
        &word,
    )
    .then_some(false))
}

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}
