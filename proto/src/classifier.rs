//! Classifiers, to and from their messages.

use crm_ledger::{Classifier, Fault, PortRange};

use crate::v1;

impl TryFrom<&v1::Classifier> for Classifier {
    type Error = Fault;

    fn try_from(message: &v1::Classifier) -> Result<Self, Fault> {
        read(message).map_err(|problem| Fault::invalid("classifiers", problem))
    }
}

fn read(message: &v1::Classifier) -> Result<Classifier, String> {
    let prefix = |text: &str| (!text.is_empty()).then(|| text.parse()).transpose();
    let ports = |range: Option<v1::PortRange>| range.map(|it| PortRange::new(it.first, it.last)).transpose();
    let byte = |number: Option<u32>, problem| number.map(u8::try_from).transpose().map_err(|_| problem);
    let mut classifier = Classifier::default();
    classifier.source = prefix(&message.source_prefix)?;
    classifier.destination = prefix(&message.destination_prefix)?;
    classifier.protocol = byte(message.protocol, "a protocol is from 0 to 255")?;
    classifier.source_ports = ports(message.source_ports)?;
    classifier.destination_ports = ports(message.destination_ports)?;
    classifier.dscp = byte(message.dscp, "a DSCP is from 0 to 63")?;
    classifier.checked()
}

impl From<&Classifier> for v1::Classifier {
    fn from(classifier: &Classifier) -> Self {
        let ports =
            |range: PortRange| v1::PortRange { first: range.first().into(), last: range.last().into() };
        Self {
            source_prefix: classifier.source.map(|prefix| prefix.to_string()).unwrap_or_default(),
            destination_prefix: classifier.destination.map(|prefix| prefix.to_string()).unwrap_or_default(),
            protocol: classifier.protocol.map(u32::from),
            source_ports: classifier.source_ports.map(ports),
            destination_ports: classifier.destination_ports.map(ports),
            dscp: classifier.dscp.map(u32::from),
        }
    }
}
