//! The rounds of SHA-256 (FIPS 180-4), by the processor's own instructions or in vector lanes.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::transpose::{load_16, transposed};
use crate::stream::Block;

/// The first 32 bits of the fractions of the cube roots of the first 64 primes.
#[rustfmt::skip]
const ROOTS: [u32; 64] = [
    0x428a_2f98, 0x7137_4491, 0xb5c0_fbcf, 0xe9b5_dba5,
    0x3956_c25b, 0x59f1_11f1, 0x923f_82a4, 0xab1c_5ed5,
    0xd807_aa98, 0x1283_5b01, 0x2431_85be, 0x550c_7dc3,
    0x72be_5d74, 0x80de_b1fe, 0x9bdc_06a7, 0xc19b_f174,
    0xe49b_69c1, 0xefbe_4786, 0x0fc1_9dc6, 0x240c_a1cc,
    0x2de9_2c6f, 0x4a74_84aa, 0x5cb0_a9dc, 0x76f9_88da,
    0x983e_5152, 0xa831_c66d, 0xb003_27c8, 0xbf59_7fc7,
    0xc6e0_0bf3, 0xd5a7_9147, 0x06ca_6351, 0x1429_2967,
    0x27b7_0a85, 0x2e1b_2138, 0x4d2c_6dfc, 0x5338_0d13,
    0x650a_7354, 0x766a_0abb, 0x81c2_c92e, 0x9272_2c85,
    0xa2bf_e8a1, 0xa81a_664b, 0xc24b_8b70, 0xc76c_51a3,
    0xd192_e819, 0xd699_0624, 0xf40e_3585, 0x106a_a070,
    0x19a4_c116, 0x1e37_6c08, 0x2748_774c, 0x34b0_bcb5,
    0x391c_0cb3, 0x4ed8_aa4a, 0x5b9c_ca4f, 0x682e_6ff3,
    0x748f_82ee, 0x78a5_636f, 0x84c8_7814, 0x8cc7_0208,
    0x90be_fffa, 0xa450_6ceb, 0xbef9_a3f7, 0xc671_78f2,
];

/// The shuffle that reads four words as big-endian.
const SWAP: [u8; 16] = [3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12];

/// Up to four streams, which take turns to do four rounds.
pub(super) struct Native<const N: usize> {
    /// The words FEBA and HGDC, as the instructions want them.
    sums: [[__m128i; 2]; N],
    state: [[__m128i; 2]; N],
    words: [[__m128i; 4]; N],
}

impl<const N: usize> Native<N> {
    #[inline(always)]
    pub(super) fn new(states: [[u32; 8]; N]) -> Self {
        let sums = states.map(|[a, b, c, d, e, f, g, h]| cast([f, e, b, a, h, g, d, c]));
        Native {
            sums,
            state: sums,
            words: [bytemuck::Zeroable::zeroed(); N],
        }
    }

    #[inline]
    #[target_feature(enable = "sha,sse4.1")]
    pub(super) fn begin(&mut self, inputs: &[&[Block]; N], block: usize) {
        self.state = self.sums;
        for (words, input) in self.words.iter_mut().zip(inputs) {
            for (words, bytes) in words.iter_mut().zip(input[block].as_chunks::<16>().0) {
                *words = _mm_shuffle_epi8(cast(*bytes), cast(SWAP));
            }
        }
    }

    #[inline]
    #[target_feature(enable = "sha,sse4.1")]
    pub(super) fn step<const I: usize>(&mut self) {
        let (lane, quad) = (I % 4, I / 4);
        let (Some([abef, cdgh]), Some(words)) =
            (self.state.get_mut(lane), self.words.get_mut(lane))
        else {
            return;
        };
        if quad >= 4 {
            let at = |ahead: usize| words[(quad + ahead) % 4];
            let old = _mm_sha256msg1_epu32(at(0), at(1));
            let sum = _mm_add_epi32(old, _mm_alignr_epi8::<4>(at(3), at(2)));
            words[quad % 4] = _mm_sha256msg2_epu32(sum, at(3));
        }
        let added = _mm_add_epi32(words[quad % 4], cast(ROOTS.as_chunks::<4>().0[quad]));
        *cdgh = _mm_sha256rnds2_epu32(*cdgh, *abef, added);
        let upper = _mm_shuffle_epi32::<0x0e>(added);
        *abef = pinned!(xmm_reg, _mm_sha256rnds2_epu32(*abef, *cdgh, upper));
    }

    #[inline]
    #[target_feature(enable = "sha,sse4.1")]
    pub(super) fn end(&mut self) {
        for (sum, words) in self
            .sums
            .as_flattened_mut()
            .iter_mut()
            .zip(self.state.as_flattened())
        {
            *sum = _mm_add_epi32(*sum, *words);
        }
    }

    #[inline(always)]
    pub(super) fn states(&self) -> [[u32; 8]; N] {
        self.sums
            .map(cast)
            .map(|[f, e, b, a, h, g, d, c]: [u32; 8]| [a, b, c, d, e, f, g, h])
    }
}

pub(super) struct Avx512 {
    sums: [__m512i; 8],
    state: [__m512i; 8],
    words: [__m512i; 16],
}

impl Avx512 {
    #[inline(always)]
    pub(super) fn new(states: [[u32; 8]; 16]) -> Self {
        let sums = cast(transposed(states));
        Avx512 {
            sums,
            state: sums,
            words: bytemuck::Zeroable::zeroed(),
        }
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512bw")]
    pub(super) fn begin(&mut self, inputs: &[&[Block]; 16], block: usize) {
        (self.state, self.words) = (self.sums, load_16(inputs, block));
        for words in &mut self.words {
            *words = _mm512_shuffle_epi8(*words, cast([SWAP; 4]));
        }
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    pub(super) fn step<const I: usize>(&mut self) {
        let (add, all) = (_mm512_add_epi32, |value: u32| {
            _mm512_set1_epi32(value as i32)
        });
        let (xor, turn) = (_mm512_ternarylogic_epi32::<0x96>, |x, by| {
            _mm512_rorv_epi32(x, all(by))
        });
        if I >= 16 {
            let at = |ahead: usize| self.words[(I + ahead) % 16];
            let (old, new) = (at(1), at(14));
            let old = xor(turn(old, 7), turn(old, 18), _mm512_srli_epi32::<3>(old));
            let new = xor(turn(new, 17), turn(new, 19), _mm512_srli_epi32::<10>(new));
            self.words[I % 16] = add(add(at(0), old), add(at(9), new));
        }
        let [a, b, c, d, e, f, g, h] = self.state;
        let early = pinned!(zmm_reg, add(h, add(self.words[I % 16], all(ROOTS[I]))));
        let choice = _mm512_ternarylogic_epi32::<0xca>(e, f, g);
        let first = add(
            early,
            add(choice, xor(turn(e, 6), turn(e, 11), turn(e, 25))),
        );
        let majority = _mm512_ternarylogic_epi32::<0xe8>(a, b, c);
        let second = add(majority, xor(turn(a, 2), turn(a, 13), turn(a, 22)));
        self.state = [add(first, second), a, b, c, add(d, first), e, f, g];
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    pub(super) fn end(&mut self) {
        for (sum, word) in self.sums.iter_mut().zip(self.state) {
            *sum = _mm512_add_epi32(*sum, word);
        }
    }

    #[inline(always)]
    pub(super) fn states(&self) -> [[u32; 8]; 16] {
        transposed(cast(self.sums))
    }
}
