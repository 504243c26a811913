% Writes text.mat and hdf5.h5, which tests/test_formats.py reads. They come from Octave 7.3.
save_header_format_string("# Created by Octave");
Y = reshape((1:12) + 1i * (13:24), 2, 3, 2);
M = [1 2 3; 4 5 6];
whole = int16(M);
label = "# name: M\n# type: scalar\n9";
scalar = 0.25;
diagonal = 2i * eye(2, 3);
permutation = eye(3)(:, [2 3 1]);
thin = sparse([1 0 2; 0 3i 0]);
c = {M, M + 1, M + 2; M + 3, M + 4, M + 5};
s.inner = M;
users = struct("h", {M, -M});
handle = @(x) x + scalar;
last = single([NaN -Inf 7]);
save text.mat Y M whole label scalar diagonal permutation thin c s users handle last
save -hdf5 hdf5.h5 Y M whole label scalar diagonal permutation thin c s users handle last

% SciPy cannot read this mask.
Y = complex(reshape(1:24, 2, 4, 3), 1); mask = sparse(logical(eye(2))); last = 7;
save -v7 sparse_logical.mat Y mask last
