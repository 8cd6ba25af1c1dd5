//! Groups items into batches, whose size the caller measures in its own way.

/// Groups `items` into batches, none of which is empty.
///
/// `fraction_of_batch` says how much of a batch an item fills, so that `1.0 / 64.0` gives batches
/// of 64 items. A batch ends with the item that brings the sum to one.
///
/// The items before an error come first, as a batch of their own. Nothing comes after the error.
pub fn batches<T, E>(
    items: impl Iterator<Item = Result<T, E>>,
    fraction_of_batch: impl Fn(&T) -> f32,
) -> impl Iterator<Item = Result<Vec<T>, E>> {
    Batcher {
        items,
        fraction_of_batch,
        has_ended: false,
        error: None,
        last_len: 0,
    }
}

struct Batcher<I, F, E> {
    items: I,
    fraction_of_batch: F,
    /// Whether `items` has ended or failed. It is not pulled again after that.
    has_ended: bool,
    /// The error that ended the items, until the batch before it has been taken.
    error: Option<E>,
    /// How many items the last batch had. The next is likely to have as many.
    last_len: usize,
}

impl<T, E, I, F> Iterator for Batcher<I, F, E>
where
    I: Iterator<Item = Result<T, E>>,
    F: Fn(&T) -> f32,
{
    type Item = Result<Vec<T>, E>;

    fn next(&mut self) -> Option<Result<Vec<T>, E>> {
        let mut batch = Vec::with_capacity(self.last_len + self.last_len / 8);
        let mut filled = 0.0;
        while filled < 1.0 && !self.has_ended {
            match self.items.next() {
                Some(Ok(item)) => {
                    filled += (self.fraction_of_batch)(&item);
                    batch.push(item);
                }
                Some(Err(error)) => {
                    self.error = Some(error);
                    self.has_ended = true;
                }
                None => self.has_ended = true,
            }
        }
        if batch.is_empty() {
            return self.error.take().map(Err);
        }
        self.last_len = batch.len();
        Some(Ok(batch))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_before_an_error_is_not_lost() {
        let items = [Ok(1), Ok(2), Ok(3), Err("bad"), Ok(4)];
        let grouped: Vec<_> = batches(items.into_iter(), |_| 0.5).collect();
        assert_eq!(grouped, [Ok(vec![1, 2]), Ok(vec![3]), Err("bad")]);
    }
}
