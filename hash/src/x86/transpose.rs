//! Turns one block of each lane into one vector for each word.

use std::arch::x86_64::*;

use bytemuck::pod_read_unaligned;

use crate::stream::Block;

/// Transposes four vectors within each of their 128-bit parts.
macro_rules! interleave {
    ($rows:expr, $low32:ident, $high32:ident, $low64:ident, $high64:ident) => {{
        let [a, b, c, d] = $rows;
        let (ab0, ab1, cd0, cd1) = ($low32(a, b), $high32(a, b), $low32(c, d), $high32(c, d));
        [
            $low64(ab0, cd0),
            $high64(ab0, cd0),
            $low64(ab1, cd1),
            $high64(ab1, cd1),
        ]
    }};
}

/// Word `i` of every lane's block, for each `i`.
#[inline]
#[target_feature(enable = "avx512f")]
pub(super) fn load_16(inputs: &[&[Block]; 16], block: usize) -> [__m512i; 16] {
    let mut quads = [[_mm512_setzero_si512(); 4]; 4];
    for (quad, lanes) in quads.iter_mut().zip(inputs.as_chunks::<4>().0) {
        let row = |lane: usize| pod_read_unaligned::<__m512i>(&lanes[lane][block]);
        *quad = interleave!(
            [row(0), row(1), row(2), row(3)],
            _mm512_unpacklo_epi32,
            _mm512_unpackhi_epi32,
            _mm512_unpacklo_epi64,
            _mm512_unpackhi_epi64
        );
    }
    let (even, odd) = (_mm512_shuffle_i32x4::<0x88>, _mm512_shuffle_i32x4::<0xdd>);
    let mut words = [_mm512_setzero_si512(); 16];
    for i in 0..4 {
        let (a, b, c, d) = (quads[0][i], quads[1][i], quads[2][i], quads[3][i]);
        let (ab0, ab1, cd0, cd1) = (even(a, b), odd(a, b), even(c, d), odd(c, d));
        words[i] = even(ab0, cd0);
        words[i + 4] = even(ab1, cd1);
        words[i + 8] = odd(ab0, cd0);
        words[i + 12] = odd(ab1, cd1);
    }
    words
}

#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn load_8(inputs: &[&[Block]; 8], block: usize) -> [__m256i; 16] {
    let mut words = [_mm256_setzero_si256(); 16];
    for half in 0..2 {
        let row =
            |lane: usize| pod_read_unaligned::<__m256i>(&inputs[lane][block][32 * half..][..32]);
        let quad = |first: usize| {
            interleave!(
                [row(first), row(first + 1), row(first + 2), row(first + 3)],
                _mm256_unpacklo_epi32,
                _mm256_unpackhi_epi32,
                _mm256_unpacklo_epi64,
                _mm256_unpackhi_epi64
            )
        };
        let (low, high) = (quad(0), quad(4));
        for i in 0..4 {
            words[8 * half + i] = _mm256_permute2x128_si256::<0x20>(low[i], high[i]);
            words[8 * half + i + 4] = _mm256_permute2x128_si256::<0x31>(low[i], high[i]);
        }
    }
    words
}

#[inline]
#[target_feature(enable = "sse2")]
pub(super) fn load_4(inputs: &[&[Block]; 4], block: usize) -> [__m128i; 16] {
    let mut quads = [[_mm_setzero_si128(); 4]; 4];
    for (at, quad) in quads.iter_mut().enumerate() {
        let row =
            |lane: usize| pod_read_unaligned::<__m128i>(&inputs[lane][block][16 * at..][..16]);
        *quad = interleave!(
            [row(0), row(1), row(2), row(3)],
            _mm_unpacklo_epi32,
            _mm_unpackhi_epi32,
            _mm_unpacklo_epi64,
            _mm_unpackhi_epi64
        );
    }
    bytemuck::cast(quads)
}

pub(super) fn transposed<const A: usize, const B: usize>(rows: [[u32; A]; B]) -> [[u32; B]; A] {
    std::array::from_fn(|column| rows.map(|row| row[column]))
}
