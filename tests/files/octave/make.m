% Writes the files in this folder. They come from Octave 10.3.
save_header_format_string('# Created by Octave');
Y = [1+2i, 3, -5i; 0.1, Inf, 6];
cube = reshape(1:12, 2, 3, 2);
s = struct('Y', {1, 2; 3, 4; 5, 6});
c = {[1 2], [3 4i]};
thin = sparse([0 2i; 3 0; 0 0]);
w.marks = sparse([0 1; 1 0; 0 0]) > 0;
w.accents = ['é'; 'ü'];
w.after = int16([1 2 3]);
identity = eye(2, 3);
shuffle = eye(3)(:, [2 3 1]);
steps = 0:0.1:0.3;
note = "a\n# name: Y";
names = {'ab', '', 'c'};
global level
level = single(1.5);
plain = who();
save('-v7', 'v7.mat', plain{:});
save('-v6', '-zip', 'v6_zip.mat', plain{:});
handle = @(x) x + Y;
save('-text', '-zip', 'text_zip.mat', 'handle', plain{:});
save('-hdf5', 'hdf5', 'handle', plain{:});
system('gzip -9n < hdf5 > hdf5_zip.mat; rm hdf5');
