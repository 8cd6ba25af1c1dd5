//! Turns one block of each lane into one vector for each word.
//!
//! In memory, the 16 words of a block lie side by side. A step needs the opposite: the same word of
//! every lane's block, in one vector. With the blocks as the rows of a table, it needs the columns:
//!
//! ```text
//! lane a: a0 a1 a2 a3        word 0: a0 b0 c0 d0
//! lane b: b0 b1 b2 b3   =>   word 1: a1 b1 c1 d1
//! lane c: c0 c1 c2 c3        word 2: a2 b2 c2 d2
//! lane d: d0 d1 d2 d3        word 3: a3 b3 c3 d3
//! ```
//!
//! To pick the words out one by one would be slow, so whole rows are loaded and then shuffled. Most
//! shuffles treat a wide vector as separate *parts* of four words each. So the wider functions
//! first transpose squares of four by four, as above, and then move whole parts into place.

use std::arch::x86_64::*;

use bytemuck::pod_read_unaligned;

use crate::kernel::Block;

/// Transposes the square that four vectors form in each of their parts. The other arguments are the
/// `unpack` instructions for the vectors' width, which take words, or pairs of words, from the low
/// or the high half of two parts in turn.
macro_rules! transpose_squares {
    ($rows:expr, $low_words:ident, $high_words:ident, $low_pairs:ident, $high_pairs:ident) => {{
        let [a, b, c, d] = $rows;
        let ab_low = $low_words(a, b); // a0 b0 a1 b1
        let ab_high = $high_words(a, b); // a2 b2 a3 b3
        let cd_low = $low_words(c, d); // c0 d0 c1 d1
        let cd_high = $high_words(c, d); // c2 d2 c3 d3
        [
            $low_pairs(ab_low, cd_low),    // a0 b0 c0 d0
            $high_pairs(ab_low, cd_low),   // a1 b1 c1 d1
            $low_pairs(ab_high, cd_high),  // a2 b2 c2 d2
            $high_pairs(ab_high, cd_high), // a3 b3 c3 d3
        ]
    }};
}

/// The words of one block of each of 4 lanes. A vector holds a quarter of a block, so there are
/// four squares, and nothing more to do.
#[inline]
#[target_feature(enable = "sse2")]
pub(super) fn load_4_lanes(inputs: &[&[Block]; 4], block: usize) -> [__m128i; 16] {
    let mut squares = [[_mm_setzero_si128(); 4]; 4];
    for (quarter, square) in squares.iter_mut().enumerate() {
        let row =
            |lane: usize| pod_read_unaligned::<__m128i>(&inputs[lane][block][16 * quarter..][..16]);
        *square = transpose_squares!(
            [row(0), row(1), row(2), row(3)],
            _mm_unpacklo_epi32,
            _mm_unpackhi_epi32,
            _mm_unpacklo_epi64,
            _mm_unpackhi_epi64
        );
    }
    bytemuck::cast(squares)
}

/// The words of one block of each of 8 lanes. A vector holds half a block, in two parts.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn load_8_lanes(inputs: &[&[Block]; 8], block: usize) -> [__m256i; 16] {
    // These make one vector of the same part of two vectors.
    let first_parts = _mm256_permute2x128_si256::<0x20>;
    let second_parts = _mm256_permute2x128_si256::<0x31>;

    let mut words = [_mm256_setzero_si256(); 16];
    for half in 0..2 {
        let row =
            |lane: usize| pod_read_unaligned::<__m256i>(&inputs[lane][block][32 * half..][..32]);
        let four_lanes = |first: usize| {
            transpose_squares!(
                [row(first), row(first + 1), row(first + 2), row(first + 3)],
                _mm256_unpacklo_epi32,
                _mm256_unpackhi_epi32,
                _mm256_unpacklo_epi64,
                _mm256_unpackhi_epi64
            )
        };
        // In each of these, the parts of vector `i` hold the words `i` and `i + 4` of this half.
        let low_lanes = four_lanes(0);
        let high_lanes = four_lanes(4);
        for i in 0..4 {
            words[8 * half + i] = first_parts(low_lanes[i], high_lanes[i]);
            words[8 * half + i + 4] = second_parts(low_lanes[i], high_lanes[i]);
        }
    }
    words
}

/// The words of one block of each of 16 lanes. A vector holds a whole block, in four parts.
#[inline]
#[target_feature(enable = "avx512f")]
pub(super) fn load_16_lanes(inputs: &[&[Block]; 16], block: usize) -> [__m512i; 16] {
    // For each group of four lanes, the parts of vector `i` get the words `i`, `i + 4`, `i + 8` and
    // `i + 12`.
    let mut groups = [[_mm512_setzero_si512(); 4]; 4];
    let (grouped_inputs, _) = inputs.as_chunks::<4>();
    for (group, lanes) in groups.iter_mut().zip(grouped_inputs) {
        let row = |lane: usize| pod_read_unaligned::<__m512i>(&lanes[lane][block]);
        *group = transpose_squares!(
            [row(0), row(1), row(2), row(3)],
            _mm512_unpacklo_epi32,
            _mm512_unpackhi_epi32,
            _mm512_unpacklo_epi64,
            _mm512_unpackhi_epi64
        );
    }

    // These make one vector of the parts 0 and 2, or 1 and 3, of two vectors. Applied twice, they
    // transpose a square of parts.
    let even_parts = _mm512_shuffle_i32x4::<0x88>;
    let odd_parts = _mm512_shuffle_i32x4::<0xdd>;
    let mut words = [_mm512_setzero_si512(); 16];
    for i in 0..4 {
        let a = groups[0][i];
        let b = groups[1][i];
        let c = groups[2][i];
        let d = groups[3][i];
        let ab_even = even_parts(a, b);
        let ab_odd = odd_parts(a, b);
        let cd_even = even_parts(c, d);
        let cd_odd = odd_parts(c, d);
        words[i] = even_parts(ab_even, cd_even);
        words[i + 4] = even_parts(ab_odd, cd_odd);
        words[i + 8] = odd_parts(ab_even, cd_even);
        words[i + 12] = odd_parts(ab_odd, cd_odd);
    }
    words
}

/// Swaps the rows and the columns of a table of plain words. It is used for states, once in each
/// call of a kernel, so it need not be fast.
pub(super) fn transposed<const COLUMNS: usize, const ROWS: usize>(
    rows: [[u32; COLUMNS]; ROWS],
) -> [[u32; ROWS]; COLUMNS] {
    std::array::from_fn(|column| rows.map(|row| row[column]))
}
