% Writes the octave_coded_* files. Each entry spells its own place, counted from 1:
% its digits are trial, rx, tx, row and col, and its imaginary part is minus a half.
entry = @(t, k, j, N, M) 10000*t + 1000*k + 100*j + 10*(1:N)' + (1:M) - 0.5i;
N = [2 4 1]; M = [5 2 4];  % (5x2,1)(2x4,1)(4x1,1)
for t = 1:2, for k = 1:3, for j = 1:3
  array(:, :, k, j, t) = entry(t, k, j, 2, 5);  % (5x2,1)^3
  cells{k, j, t} = entry(t, k, j, N(k), M(j));
  deep_cells{k, j}(:, :, t) = cells{k, j, t};
end, end, end
blocks = cat(3, cell2mat(cells(:, :, 1)), cell2mat(cells(:, :, 2)));
one_trial = array(:, :, :, :, 1);
save -v6 octave_coded_v6.mat array cells deep_cells blocks one_trial
save -v7 octave_coded_v7.mat array cells deep_cells blocks one_trial
save -hdf5 octave_coded.h5 array blocks one_trial
