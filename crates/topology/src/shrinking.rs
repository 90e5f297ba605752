//! Moving the items of a long list into another, without holding the memory of both.

/// The items in order. The list's memory is given back as they are taken.
pub(crate) fn shrinking<T>(mut items: Vec<T>) -> impl Iterator<Item = T> {
    items.reverse();
    std::iter::from_fn(move || {
        if items.len() > 1_024 && items.len() < items.capacity() / 8 * 7 {
            items.shrink_to_fit();
        }
        items.pop()
    })
}
