//! The types and values of the PCEP-ERROR object.

use std::fmt;

/// An Error-Type and its Error-value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ErrorCode(pub u8, pub u8);

macro_rules! codes {
    ($($name:ident = $kind:literal / $value:literal: $text:literal,)+) => {
        impl ErrorCode {
            $(#[doc = $text] pub const $name: Self = Self($kind, $value);)+

            fn text(self) -> Option<&'static str> {
                match self {
                    $(Self::$name => Some($text),)+
                    _ => None,
                }
            }
        }
    };
}

codes! {
    INVALID_OPEN = 1/1: "the first message is no valid Open",
    NO_OPEN = 1/2: "no Open came in time",
    NEGOTIABLE = 1/4: "other timers are wanted",
    UNACCEPTABLE_PROPOSAL = 1/6: "the timers that were proposed cannot be had",
    NO_KEEPALIVE = 1/7: "the Open was not acknowledged in time",
    UNKNOWN_MESSAGE = 2/0: "the message is not supported",
    UNKNOWN_CLASS = 3/1: "an object's class is unknown",
    UNKNOWN_TYPE = 3/2: "an object's type is unknown",
    UNSUPPORTED_CLASS = 4/1: "an object is not supported",
    UNSUPPORTED_PARAMETER = 4/4: "a parameter is not supported",
    NO_RP = 6/1: "the RP object is missing",
    NO_RRO = 6/2: "the RRO of the LSP that is to be reoptimised is missing",
    NO_END_POINTS = 6/3: "the END-POINTS object is missing",
    NO_LSP = 6/8: "the LSP object is missing",
    NO_ERO = 6/9: "the ERO is missing",
    MISSING_REQUEST = 7/0: "a request of the same set is missing",
    UNKNOWN_REQUEST = 8/0: "the request's number is invalid",
    SECOND_SESSION = 9/0: "there is a session already",
    BAD_LABEL = 10/2: "a label is bad",
    TOO_MANY_SEGMENTS = 10/3: "there are too many segments",
    NO_SYMBOLIC_NAME = 10/8: "the symbolic name is missing",
    DEPTH_EXCEEDED = 10/9: "the SID depth is more than that of the session",
    NO_SR_CAPABILITY = 10/12: "segment routing is offered without its capability sub-TLV",
    ZERO_DEPTH = 10/21: "the maximum SID depth is zero",
    UNSUPPORTED_CLASS_TYPE = 12/1: "the class type is not supported",
    INVALID_CLASS_TYPE = 12/2: "the class type is invalid",
    NOT_DELEGATED = 19/1: "the LSP is not delegated",
    UNKNOWN_LSP = 19/3: "the LSP is unknown",
    NOT_STATEFUL = 19/5: "a report came from a router that is not stateful",
    LSP_LIMIT = 19/6: "the limit on LSPs from a PCE is reached",
    NOT_INITIATED = 19/9: "the LSP was not set up by a PCE",
    UNSUPPORTED_SETUP = 21/1: "the path setup type is not supported",
    MISMATCHED_SETUP = 21/2: "no path setup type is shared",
    NAME_IN_USE = 23/1: "the symbolic name is in use",
    UNACCEPTABLE_PARAMETERS = 24/1: "the LSP's parameters are unacceptable",
    INTERNAL = 24/2: "the router had an internal error",
    SIGNALING = 24/3: "signalling failed",
    LATE_START_TLS = 25/1: "StartTLS came after other messages",
    NOT_START_TLS = 25/2: "the first message is no StartTLS",
    TLS_NOT_IN_USE = 25/4: "the session can be had only without TLS",
    NO_START_TLS = 25/5: "no StartTLS came in time",
    UNSUPPORTED_ASSOCIATION = 26/1: "the association type is not supported",
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PCEP error {}/{}", self.0, self.1)?;
        match self.text() {
            Some(text) => write!(f, ", {text}"),
            None => Ok(()),
        }
    }
}
