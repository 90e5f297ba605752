//! Chooses the cluster to use, in case the endpoints are not all members of the same one.
//!
//! Otherwise a call that moved on to a wrong endpoint would find no store there, and the daemon would begin an empty
//! one.

use std::cmp::Reverse;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use super::client::Client;
use super::member::ClusterInfo;
use super::wire::Range;
use crate::StoreError;

/// How long the other endpoints are waited for, once one has answered.
const SURVEY_TIME: Duration = Duration::from_secs(1);

/// Confines the client to one cluster. `known` is the ID of the cluster that this daemon last used.
pub(super) fn select(client: &Client, known: Option<u64>, patience: Duration) -> Result<(), StoreError> {
    let head = client.call_blocking(Range::of(client.keys().head()), patience)?;
    let first = ClusterInfo { id: head.header.cluster_id, has_store: !head.found.is_empty() };
    if client.members().len() == 1 || (first.has_store && Some(first.id) == known) {
        client.set_cluster(Some(first.id));
        return Ok(());
    }
    let answers = client.wait(survey(client.clone(), known));
    let mut clusters = Vec::from_iter(answers.iter().flatten().copied());
    if clusters.iter().all(|cluster| cluster.id != first.id) {
        clusters.push(first);
    }
    let chosen = choose(&clusters, known).ok_or_else(|| {
        let problem = "the endpoints are of several clusters that each have a store".to_owned();
        StoreError::Misconfigured(client.settings().to_string(), problem)
    })?;
    for (member, cluster) in client.members().iter().zip(answers) {
        cluster.map(|cluster| member.check_cluster(cluster.id, Some(chosen)));
    }
    client.set_cluster(Some(chosen));
    Ok(())
}

/// What each endpoint answers. It stops early once the rest could not change the choice.
async fn survey(client: Client, known: Option<u64>) -> Vec<Option<ClusterInfo>> {
    let (mut asking, mut answers) = (JoinSet::new(), vec![None; client.members().len()]);
    for (place, member) in client.members().iter().cloned().enumerate() {
        asking.spawn(async move { (place, member.connect().await.ok().map(|(_, cluster)| cluster)) });
    }
    let deadline = Instant::now() + SURVEY_TIME;
    while let Ok(Some(Ok((place, answer)))) = timeout_at(deadline, asking.join_next()).await {
        answers[place] = answer;
        let has_majority = 2 * answers.iter().filter(|&&other| other == answer).count() > answers.len();
        if answer
            .is_some_and(|cluster| cluster.has_store && known.map_or(has_majority, |id| id == cluster.id))
        {
            break;
        }
    }
    answers
}

/// Prefers a cluster with a store, then the known one, then the one with most endpoints, then the first listed. None
/// if that last rule would have to decide between two stores.
fn choose(answers: &[ClusterInfo], known: Option<u64>) -> Option<u64> {
    let rank = |cluster: &ClusterInfo| {
        let endpoints = answers.iter().filter(|other| other.id == cluster.id).count();
        (cluster.has_store, Some(cluster.id) == known, endpoints)
    };
    let best = answers.iter().min_by_key(|cluster| Reverse(rank(cluster)))?;
    let is_tied = answers.iter().any(|other| other.id != best.id && rank(other) == rank(best));
    (!is_tied || !best.has_store).then_some(best.id)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_store_beats_a_majority_and_two_stores_are_never_chosen_between_by_order() {
        let (empty, store) =
            (|id| ClusterInfo { id, has_store: false }, |id| ClusterInfo { id, has_store: true });
        assert_eq!(choose(&[empty(1), empty(1), store(2)], None), Some(2));
        assert_eq!(choose(&[empty(1), empty(2), empty(2)], None), Some(2));
        assert_eq!(choose(&[empty(2), empty(1)], None), Some(2));
        assert_eq!(choose(&[store(1), store(2), store(2)], None), Some(2));
        assert_eq!(choose(&[store(1), store(2), store(2)], Some(1)), Some(1));
        assert_eq!(choose(&[store(1), store(2)], None), None);
    }
}
