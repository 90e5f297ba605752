//! The forms in which one router understands colours and segments, as its Open shows them.

use super::codec::{Association, Kind, LspExtensions, Object, Open, OpenExtensions, Policy};

/// Where a router reads a policy's colour.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum ColorForm {
    /// The SR Policy Association (RFC 9862).
    Association,
    /// IOS XR announces the association in releases that still read only the vendor's form, so it gets both.
    AssociationAndCisco,
    /// The same association under Junos's early code points.
    JunosAssociation,
    /// The COLOR TLV of the LSP object (RFC 9863).
    LspTlv,
    /// Cisco's vendor information. FRR reads it, and announces nothing.
    #[default]
    Cisco,
}

/// How to speak to one router.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Dialect {
    color_form: ColorForm,
    /// Whether each segment must name the node that it leads to. freeRtr, which announces segment routing only in the
    /// form from before RFC 8664, drops any other ERO.
    pub(super) needs_node_nais: bool,
}

/// One candidate path of an SR policy (RFC 9256, section 2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct CandidatePath {
    pub(super) policy: Policy,
    /// Tells it from the policy's other paths, and never changes.
    pub(super) discriminator: u32,
    /// Of the valid paths, that with the highest carries the traffic.
    pub(super) preference: u32,
}

impl CandidatePath {
    /// That of a path which states none (RFC 9256, section 2.7).
    pub(super) const DEFAULT_PREFERENCE: u32 = 100;
}

impl Dialect {
    pub(super) fn of(open: &Open, extensions: &OpenExtensions) -> Self {
        let is_early =
            |kind| extensions.association_types.contains(&kind) && !extensions.has_policy_capability;
        let color_form = match open.has_policies {
            _ if is_early(Association::JUNOS_SR_POLICY) => ColorForm::JunosAssociation,
            true if is_early(Association::IOS_XR) => ColorForm::AssociationAndCisco,
            true => ColorForm::Association,
            false if extensions.has_color => ColorForm::LspTlv,
            false => ColorForm::Cisco,
        };
        Self { color_form, needs_node_nais: extensions.has_only_early_sr_capability }
    }

    /// That of a router of which it is only known whether it has the SR Policy Association.
    pub(super) fn standard(has_policies: bool) -> Self {
        Self::of(&Open { has_policies, ..Open::default() }, &OpenExtensions::default())
    }

    /// Whether the router can be sent several candidate paths of one policy. FRR keeps only the first.
    pub(super) fn has_candidate_paths(self) -> bool {
        !matches!(self.color_form, ColorForm::LspTlv | ColorForm::Cisco)
    }

    /// The objects that tell the router which candidate path an LSP is. [`insert`] puts them in a message.
    pub(super) fn objects(self, path: CandidatePath) -> Vec<Object> {
        let CandidatePath { policy, discriminator, preference } = path;
        let association = |kind| {
            Object::Association(Association::of_candidate_path(kind, policy, discriminator, Some(preference)))
        };
        let cisco = Object::ColorAndPreference(policy.color, preference);
        match self.color_form {
            ColorForm::Association => vec![association(Association::SR_POLICY)],
            ColorForm::AssociationAndCisco => vec![association(Association::SR_POLICY), cisco],
            ColorForm::JunosAssociation => vec![association(Association::JUNOS_SR_POLICY)],
            ColorForm::LspTlv => vec![Object::LspExtensions(LspExtensions::of_color(policy.color))],
            ColorForm::Cisco => vec![cisco],
        }
    }
}

/// Adds associations and colours to the objects of a PCInitiate or PCUpd, each where the message's grammar has it
/// (RFC 8697, section 6.3.1).
pub(super) fn insert(message: Kind, objects: &mut Vec<Object>, added: impl IntoIterator<Item = Object>) {
    for object in added {
        let place_of = |is_wanted: fn(&Object) -> bool| objects.iter().position(is_wanted);
        let place = match object {
            Object::LspExtensions(_) => place_of(|other| matches!(other, Object::Lsp(_))).map(|lsp| lsp + 1),
            Object::Association(_) => place_of(|other| matches!(other, Object::Ero(_)))
                .map(|ero| ero + usize::from(message == Kind::INITIATE)),
            _ => None,
        };
        objects.insert(place.unwrap_or(objects.len()), object);
    }
}
